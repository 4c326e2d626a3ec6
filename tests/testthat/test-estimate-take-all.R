# A take-all stratum that responded in full has a known total.

frame <- withr::with_seed(1, {
  x <- rlnorm(400, 3)
  data.frame(x, y = 5 * x * rlnorm(400, sd = 0.2), band = cut(x, c(0, 20, 80, Inf), c("small", "middle", "large")),
             p = ifelse(x > 80, 1, 0.7))
})
drawn <- withr::with_seed(2, draw_strata(frame, frame$band, c(50, 50, Inf)))
design <- strata_design(drawn, "y")
large <- frame[frame$band == "large", ]
is_large <- drawn$band == "large"

test_that("its units have probability 1, and the others are modelled without them", {
  for (response in list("calibration", "mle", "knn", "local_poly", response_forest(30))) {
    expect_close(weights(toy_fit(y ~ 1, ~x, design, "none", response))[is_large], rep(1, nrow(large)))
  }
  rest <- drawn[!is_large, ]
  expect_close(weights(toy_fit(y ~ 1, ~x, design, "none"))[!is_large],
               plain_calibration(cbind(1, rest$x), rest$responds, rest$d), 1e-6)
  expect_close(fitted(toy_fit(y ~ x, ~x, design, response = "mle"), "response")[!is_large],
               fitted(glm(responds ~ x, binomial, rest)), 1e-6)
})

test_that("as a domain it has its known total, mean and ratio, with no error", {
  expect_known <- function(fit, value) {
    expect_close(coef(fit)[3], value)
    expect_lt(survey::SE(fit)[3], 1e-7 * value)
    expect_true(all(survey::SE(fit)[1:2] > 1e-3 * coef(fit)[1:2]))
  }
  for (variance in c("linearization", "bootstrap", "jackknife")) for (population in list(NULL, frame)) {
    fit <- function(...) {
      toy_fit(y ~ x, ~band, design, ..., population = population, by = ~band, variance = variance,
              control = seeded(replicates = 30))
    }
    expect_known(fit(), sum(large$y))
    expect_known(fit(statistic = qma_mean), mean(large$y))
    expect_known(fit(statistic = qma_ratio, denominator = ~x), sum(large$y) / sum(large$x))
  }
})

test_that("its weights are 1 in every exported replicate", {
  for (method in c("bootstrap", "jackknife")) {
    final <- suppressMessages(qma_design(toy_fit(y ~ 1, ~x, design, "none"), replicates = 40, method = method))
    expect_close(range(weights(final, "analysis")[final$variables$band == "large", ]), c(1, 1))
  }
})
