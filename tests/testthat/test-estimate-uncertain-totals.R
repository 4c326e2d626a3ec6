# Totals from another survey add b'Vb, where b is the estimates' derivative by them.

frame <- school_frame()
samples <- withr::with_seed(1, replicate(2, draw_strata(frame, frame$stype, c(100, 50, 50)), simplify = FALSE))
design <- strata_design(samples[[1]])
other <- survey::svytotal(~ stype + api99, strata_design(samples[[2]]))
fit <- function(population, ...) {
  toy_fit(api00 ~ 0 + stype + api99, ~meals, design, ..., population = population, control = seeded(replicates = 60))
}
added <- function(...) vcov(fit(other, ...)) - vcov(fit(coef(other), ...))
slopes <- coef(lm(api00 ~ 0 + stype + api99, design$variables))

test_that("for a total and a mean, b is the regression's coefficients", {
  expected <- drop(slopes %*% vcov(other) %*% slopes)
  expect_equal(coef(fit(other)), coef(fit(coef(other))))
  for (variance in c("linearization", "bootstrap", "jackknife")) {
    expect_close(added(variance = variance), expected, 1e-6)
    # The strata's sizes have no sampling error, so neither has the mean's denominator.
    expect_close(added(variance = variance, statistic = qma_mean), expected / nrow(frame)^2, 1e-6)
  }
  expect_close(variances_of(fit(other)), vcov(fit(other)))
})

test_that("domains and an uncertain size get the whole covariance", {
  other <- survey::svytotal(~ stype + api99, survey::svydesign(~1, weights = ~d, data = samples[[2]]))
  for (statistic in c(qma_total, qma_mean)) for (by in list(NULL, ~ I(meals > 50))) {
    own <- function(population) fit(population, by = by, statistic = statistic)
    derivative <- rbind(sapply(1:4, function(at) {
      step <- replace(numeric(4), at, 1)
      (coef(own(coef(other) + step)) - coef(own(coef(other) - step))) / 2
    }))
    expect_close(vcov(own(other)) - vcov(own(coef(other))), derivative %*% vcov(other) %*% t(derivative), 1e-3)
  }
})

test_that("an exported design carries that variance", {
  for (method in c("bootstrap", "jackknife")) {
    final <- suppressMessages(qma_design(fit(other), method = method))
    expect_close(vcov(survey::svytotal(~api00, final)),
                 vcov(fit(coef(other))) + slopes %*% vcov(other) %*% slopes, 1e-6)
  }
})
