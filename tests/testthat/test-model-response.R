s <- toy_sample
r <- s$r
z <- model.matrix(~ x1 + g, s)
factors <- function(response, ...) 1 / fitted(toy_fit(formula_p = ~ x1 + g, response = response, ...), "response")[r]

test_that("likelihood equals glm(), for every link and weighting", {
  for (link in c("logit", "probit", "cloglog")) {
    for (weighting in c("none", "design")) {
      s$case <- if (weighting == "design") s$d else 1
      model <- glm(r ~ x1 + g, quasibinomial(link), s, weights = case, epsilon = 1e-15, maxit = 100)
      expect_close(factors(response_mle(link, weighting)), 1 / fitted(model)[r], 1e-7)
    }
  }
})

test_that("calibration equals survey::calibrate(), with and without bounds", {
  respondents <- survey::svydesign(~1, weights = ~d, data = s[r, ])
  calibrated <- function(calfun, bounds = c(-Inf, Inf), totals = colSums(s$d * z)) {
    calibrated <- survey::calibrate(respondents, ~ x1 + g, totals, calfun = calfun, bounds = bounds, epsilon = 1e-10,
                                    maxit = 200)
    weights(calibrated) / s$d[r]
  }
  for (link in c("linear", "raking")) {
    free <- calibrated(link)
    expect_close(factors(response_calibration(link)), free)
    bounds <- c(0.9, max(free) - 0.1 * diff(range(free)))
    expect_close(factors(response_calibration(link, bounds = bounds)), calibrated(link, bounds), 1e-7)
    expect_close(factors(response_calibration(link, "population"), population = toy_population),
                 calibrated(link, totals = colSums(model.matrix(~ x1 + g, toy_population))))
  }
  expect_close(factors(response_calibration(bounds = c(0.8, 2.2))), calibrated("logit", c(0.8, 2.2)), 1e-7)
  expect_close(factors("calibration"), (plain_calibration(z, r, s$d) / s$d)[r])
})

test_that("generalised calibration equals sampling::gencalib()", {
  skip_if_not_installed("sampling")
  v <- model.matrix(~ y + g, s[r, ])
  cases <- list(list("linear", "linear", NULL), list("raking", "raking", NULL), list("logistic", "logit", c(0.5, 3)))
  for (case in cases) {
    expected <- do.call(sampling::gencalib, c(list(z[r, ], v, s$d[r], colSums(s$d * z), method = case[[2]]),
                                              if (!is.null(case[[3]])) list(bounds = case[[3]])))
    expect_close(factors(response_calibration(case[[1]], bounds = case[[3]], instruments = ~ y + g)), expected, 1e-5)
  }
  expect_error(factors(response_calibration(instruments = ~y)), class = "qma_error_instruments")
})

test_that("a valid instrument removes the bias of response that depends on the outcome", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(20000), d = 5)
  whole <- 10 + data$x + rnorm(20000)
  data$y <- ifelse(runif(20000) < plogis(whole - 9.5), whole, NA)
  design <- survey::svydesign(~1, weights = ~d, data = data)
  errors <- function(response) {
    fit <- toy_fit(y ~ x, ~x, design, response = response, statistic = qma_mean)
    abs(coef(fit) - 10) / survey::SE(fit)
  }
  expect_lt(errors(response_calibration(instruments = ~y)), 3)
  expect_gt(errors("calibration"), 15)
})

test_that("weighting classes give each cell's weighted response rate", {
  rates <- ave(s$d * r, s$g, s$area) / ave(s$d, s$g, s$area)
  expect_close(fitted(toy_fit(formula_p = ~ g + area, response = "classes"), "response"), rates)
})

test_that("Kim and Haziza's equations hold at the solution", {
  both <- model.matrix(~ x1 + x2 + g, s)
  for (case in list(list(y ~ x1 + x2, "linear", function(m) 1), list(high ~ x1 + x2, "glm", function(m) m * (1 - m)))) {
    fit <- toy_fit(case[[1]], ~ x1 + g, working = case[[2]], response = "kim_haziza")
    p <- fitted(fit, "response")
    flat_in_beta <- colSums(s$d * (r / p - 1) * case[[3]](fitted(fit)) * both)
    flat_in_lambda <- colSums((s$d * (1 / p - 1) * residuals(fit) * both)[r, ])
    expect_lt(max(abs(c(flat_in_beta, flat_in_lambda))), 1e-5)
  }
  expect_error(toy_fit(working = "knn", response = "kim_haziza"), class = "qma_error_models")
})

test_that("a category in which everybody responded has probability 1", {
  s$y <- ifelse(r | s$g == "a", s$whole, NA)
  # With a parameter for each category, calibration is the adjustment by classes.
  error <- function(response) survey::SE(toy_fit(formula_p = ~g, design = toy_design(s), response = response))
  expect_close(error("calibration"), error("classes"), 1e-6)
  for (response in list("calibration", "mle", response_mle("probit"), response_mle("cloglog"), "classes")) {
    fit <- toy_fit(formula_p = ~g, design = toy_design(s), response = response)
    expect_close(fitted(fit, "response")[s$g == "a"], rep(1, sum(s$g == "a")), 1e-7)
    expect_gt(survey::SE(fit), 0)
  }
})

test_that("with equal weights, likelihood has the classes' variance, also if everybody in one category responded", {
  data <- transform(toy_population, y = ifelse(r | g == "a", whole, NA))
  census <- survey::svydesign(~1, fpc = rep(600, 600), data = data)
  error <- function(response) survey::SE(toy_fit(formula_p = ~g, design = census, response = response))
  for (link in c("logit", "probit", "cloglog")) expect_close(error(response_mle(link)), error("classes"), 1e-6, link)
})

test_that("a smoother's probabilities are floored, and the result counts them", {
  fit <- toy_fit(response = response_forest(50), control = seeded(min_probability = 0.6))
  p <- fitted(fit, "response")
  expect_equal(min(p), 0.6)
  expect_output(print(fit), paste(sum(p[r] == 0.6), "respondents had a response probability raised"))
})

test_that("a response forest's probabilities are out of bag, so they don't learn noise", {
  noise <- withr::with_seed(1, transform(toy_population, y = ifelse(runif(600) < 0.5, whole, NA), d = 1))
  fit <- toy_fit(design = survey::svydesign(~1, weights = ~d, data = noise), response = response_forest(node_size = 1))
  expect_lt(abs(cor(fitted(fit, "response"), !is.na(noise$y))), 0.15)
})
