# Total income through a weighting, from a tenth of the addresses to all of them.

source("tools/validate/common.R")
source("tools/validate/households.R")

people <- eusilc_people()
homes <- max(people$household)
set.seed(1)
vacant <- people[sample(which(!duplicated(people$household)), 520), ]
vacant$household <- homes + seq_len(nrow(vacant))
frame <- rbind(cbind(people, occupied = TRUE), cbind(vacant, occupied = FALSE))
addresses <- homes + nrow(vacant)
margins <- ~ region + sex * age
totals <- colSums(model.matrix(margins, people))

# Every model is right. A closed door leaves one row.
field_file <- function(count) {
  rows <- frame[frame$household %in% sample.int(addresses, count), ]
  as_one <- function(chance) runif(addresses)[rows$household] < chance
  rows$eligible <- ifelse(as_one(plogis(2.6 + 0.4 * rows$rank)), rows$occupied, NA)
  rows$opened <- rows$eligible %in% TRUE & as_one(plogis(1 - 0.5 * rows$rank))
  willing <- plogis(0.8 + 0.25 * as.integer(rows$age) - 0.4 * (rows$sex == "male"))
  rows$answered <- rows$opened & runif(nrow(rows)) < willing
  rows$income[!rows$answered | runif(nrow(rows)) > plogis(1.8 - 0.4 * rows$rank)] <- NA
  households_design(rows[rows$opened | !duplicated(rows$household), ], addresses)
}

weightings <- function(count, seed) {
  responded <- qma_weights(field_file(count), adjust_eligibility(eligible ~ rank, unit = ~household),
                           adjust_response(opened ~ rank, unit = ~household), adjust_response(answered ~ sex + age),
                           control = one_thread(seed))
  then <- function(...) qma_weights(responded, adjust_calibration(margins, totals, ...))
  list("Response steps only" = responded, "Raked" = then(), "Raked, one weight a household" = then(unit = ~household))
}

total_income <- function(weighted, seed, ...) {
  qma_total(income ~ wages, ~rank, weighted, control = one_thread(seed), ...)
}

for (count in round(addresses * c(0.1, 0.5, 1))) {
  # A small sample is quick, and its variance is the least steady.
  table <- repeated(sample_count(500) * if (count < 1000) 4 else 1, truth = sum(people$income), function(seed) {
    t(vapply(weightings(count, seed), function(weighted) figures_of(total_income(weighted, seed)), numeric(4)))
  })
  # Each column is a mean over 10 samples.
  variances <- Reduce(`+`, lapply(1:10, function(seed) {
    set.seed(seed)
    t(vapply(quietly(weightings(count, seed)), function(weighted) {
      complete <- quietly(qma_total(wages ~ 1, ~1, weighted))
      quietly(c(vcov(total_income(weighted, seed)), vcov(total_income(weighted, seed, variance = "bootstrap")),
                vcov(complete), vcov(survey::svytotal(~wages, qma_design(weighted)))))
    }, numeric(4)))
  }))
  table$bootstrap_over_linearised <- round(variances[, 2] / variances[, 1], 2)
  table$exported_over_linearised <- round(variances[, 4] / variances[, 3], 2)
  show_table(paste(count, "addresses"), table)
}

# Response and the outcome both follow a curve in wages, which neither the response model nor the margins hold.
curve <- cos(2 * people$rank)
people$spending <- 10000 * (2 + curve + rnorm(nrow(people), sd = 0.3))
show_table("A nonlinear outcome under a wrong response model", repeated(
  sample_count(500) %/% 2, truth = sum(people$spending), function(seed) {
    rows <- cbind(people, answered = runif(nrow(people)) < plogis(0.6 + curve))[sample(nrow(people), 2000), ]
    rows$spending[!rows$answered] <- NA
    design <- survey::svydesign(~1, fpc = rep(nrow(people), 2000), data = rows)
    responded <- qma_weights(design, adjust_response(answered ~ sex + age), control = one_thread(seed))
    total <- function(formula) {
      figures_of(qma_total(spending ~ 1, ~1, qma_weights(responded, adjust_calibration(formula, people))))
    }
    rbind("Raking" = total(~ region + sex * age + wages),
          "Raking with a forest's predictions" =
            total(~ region + sex * age + wages + predicted(spending ~ wages + age, working_forest(100))))
  }
))
