# A frame of people at addresses, with the outcome of fieldwork for all. `whole` is the income that nobody withholds.
address_frame <- function(count, seed) {
  withr::with_seed(seed, {
    homes <- data.frame(address = seq_len(count), area = (seq_len(count) - 1) %/% 10 + 1, rent = runif(count, 1, 3),
                        size = sample(3, count, TRUE), level = rnorm(count, 0, 3))
    homes$region <- factor(c("east", "north", "west")[homes$area %% 3 + 1])
    homes$p <- stats::plogis(2.2 - 0.5 * homes$rent)
    homes$eligible <- ifelse(runif(count) < stats::plogis(1 + 0.5 * homes$rent), runif(count) < 0.92, NA)
    homes$opened <- homes$eligible %in% TRUE & runif(count) < homes$p
    people <- data.frame(homes[rep(seq_len(count), homes$size), ], row.names = NULL)
    rows <- nrow(people)
    people$sex <- factor(sample(c("f", "m"), rows, TRUE))
    people$age <- runif(rows, 18, 80)
    people$tax <- stats::rexp(rows)
    people$whole <- 20 + 4 * people$rent + 0.1 * people$age + 3 * people$tax + people$level + rnorm(rows, 0, 2)
    people$answered <- people$opened & runif(rows) < stats::plogis(0.6 + 0.02 * people$age)
    people$income <- ifelse(people$answered, people$whole, NA)
    people$item <- ifelse(runif(rows) < stats::plogis(2 - 0.4 * people$tax), people$income, NA)
    people$band <- cut(people$income, c(-Inf, 33, 38, Inf), c("low", "mid", "top"))
    people
  })
}

addresses <- address_frame(2400, 21)
residents <- addresses[!addresses$eligible %in% FALSE, ]
resident_homes <- residents[!duplicated(residents$address), ]

# 150, 200 and 250 of each region's 800 addresses.
field <- withr::with_seed(22, {
  drawn <- unlist(Map(sample, lapply(split(addresses$address, addresses$region), unique), c(150, 200, 250)))
  data <- data.frame(addresses[addresses$address %in% drawn, ], homes = 800, row.names = NULL)
  transform(data, d = 800 / c(150, 200, 250)[region])
})

field_design <- function(data = field) survey::svydesign(~address, strata = ~region, weights = ~d, data = data)

census_design <- function(data) {
  survey::svydesign(~address, fpc = ~homes, data = transform(data, homes = length(unique(data$address))))
}

one_thread <- function(...) qma_control(seed = 1, threads = 1, progress = FALSE, ...)

weigh <- function(..., design = field_design(), control = one_thread()) qma_weights(design, ..., control = control)

field_steps <- function(..., population = residents) {
  list(adjust_eligibility(eligible ~ rent, unit = ~address), adjust_response(opened ~ rent + size, unit = ~address),
       adjust_response(answered ~ sex + age), adjust_calibration(~ region + sex + age, population, ...))
}

weighted_total <- function(weighting, formula = income ~ 1, ..., control = one_thread()) {
  qma_total(formula, ~1, weighting, ..., control = control)
}

standard_error <- function(fit) sqrt(unname(diag(as.matrix(vcov(fit)))))

expect_ratio <- function(actual, expected, least, most, label = NULL) {
  testthat::expect_gt(min(actual / expected), least, label = label)
  testthat::expect_lt(max(actual / expected), most, label = label)
}

# The steps in plain R. Each takes and gives a weight for every row, which is 0 for those that have left.

plain_response_step <- function(w, z, responded, unit = seq_along(w), link = "logistic") {
  rows <- which(w > 0)
  first <- rows[!duplicated(unit[rows])]
  at <- match(unit[rows], unit[first])
  means <- rowsum(w[rows], at)[, 1] / tabulate(at)
  factors <- plain_calibration(z[first, , drop = FALSE], responded[first], means, link = link) / means
  replace(w, rows, w[rows] * factors[at])
}

plain_raking <- function(w, x, totals, unit = NULL) {
  rows <- which(w > 0)
  x <- x[rows, , drop = FALSE]
  if (!is.null(unit)) {
    at <- match(unit[rows], unique(unit[rows]))
    x <- (rowsum(x, at) / tabulate(at))[at, , drop = FALSE]
    w[rows] <- (rowsum(w[rows], at) / tabulate(at))[at]
  }
  replace(w, rows, plain_calibration(x, rep(TRUE, length(rows)), w[rows], totals, "raking"))
}

columns_of <- function(formula, data = field) stats::model.matrix(formula, data)

totals_of <- function(formula, data = residents) colSums(columns_of(formula, data))

# The weights before and after each of field_steps(), as a function of the design weights.
plain_field_chain <- function(data = field, population = residents, unit = NULL) {
  z <- lapply(c(~rent, ~ rent + size, ~ sex + age, ~ region + sex + age), columns_of, data)
  totals <- totals_of(~ region + sex + age, population)
  function(d) {
    known <- plain_response_step(d, z[[1]], !is.na(data$eligible), data$address) * (data$eligible %in% TRUE)
    opened <- plain_response_step(known, z[[2]], data$opened, data$address)
    answered <- plain_response_step(opened, z[[3]], data$answered)
    list(d, known, opened, answered, plain_raking(answered, z[[4]], totals, unit))
  }
}
