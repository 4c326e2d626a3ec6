# What the household studies share: laeken's eusilc as a population, and a summary of repeated samples.

eusilc_people <- function() {
  found <- new.env()
  utils::data("eusilc", package = "laeken", envir = found)
  people <- found$eusilc
  household <- match(people$db030, unique(people$db030))
  # The household's wages stand for what a register knows of an address.
  wages <- rowsum(as.double(people$py010n), household, na.rm = TRUE)[household, 1]
  data.frame(household, region = people$db040, sex = people$rb090, age = cut(people$age, c(-Inf, 15, 29, 44, 59, Inf)),
             size = people$hsize, wages, rank = qnorm(rank(wages) / (length(wages) + 1)), income = people$eqIncome,
             row.names = NULL)
}

quietly <- function(code) suppressMessages(suppressWarnings(code, classes = "qma_warning"))

one_thread <- function(seed) qma_control(threads = 1, seed = seed, replicates = 200, progress = FALSE)

# An estimate with its standard error and limits.
figures_of <- function(fit, at = 1) unname(c(coef(fit)[at], survey::SE(fit)[at], confint(fit)[at, ]))

# `draw(number)` gives a matrix with a named row of figures for each estimator, and may add their truths as a column.
repeated <- function(samples, draw, truth = NULL) {
  runs <- parallel::mclapply(seq_len(samples), mc.cores = parallelly::availableCores(), function(number) {
    set.seed(number)
    figures <- quietly(draw(number))
    if (is.null(truth)) figures else cbind(figures, truth)
  })
  for (run in runs) if (!is.matrix(run)) stop("A sample failed. ", run, call. = FALSE)
  runs <- simplify2array(runs)
  do.call(rbind, lapply(rownames(runs), function(name) {
    own <- runs[name, , ]
    errors <- own[1, ] - own[5, ]
    data.frame(estimator = name, bias = sprintf("%.2f%%", 100 * mean(errors) / mean(own[5, ])),
               bias_over_se = round(mean(errors) / sd(errors), 2),
               variance_ratio = round(mean(own[2, ]^2) / var(errors), 2),
               coverage = round(100 * mean(own[3, ] <= own[5, ] & own[5, ] <= own[4, ]), 1))
  }))
}

households_design <- function(rows, households) {
  rows$all <- households
  survey::svydesign(~household, fpc = ~all, data = rows)
}
