s <- toy_sample
r <- s$r
z <- model.matrix(~ x1 + x2, s)

test_that("with no model and full response it is Horvitz and Thompson's estimator, on every kind of design", {
  for (name in c("stratified", "clustered", "two_stage", "subset", "take_all", "census", "calibrated", "raked")) {
    design <- design_gallery()[[name]]
    fit <- lopsided(qma_total(api00 ~ 1, ~1, design, "none", "none"))
    expected <- survey::svytotal(~api00, design)
    expect_close(c(coef(fit), survey::SE(fit)), c(coef(expected), survey::SE(expected)), label = name)
  }
  election <- survey_data("election")
  votes <- election$election_pps
  for (pps in list("brewer", survey::ppsmat(election$election_jointprob), survey::poisson_sampling(votes$p))) {
    design <- survey::svydesign(~1, fpc = ~p, data = votes, pps = pps)
    fit <- lopsided(qma_total(Bush ~ 1, ~1, design, "none", "none"))
    expected <- survey::svytotal(~Bush, design)
    expect_close(c(coef(fit), survey::SE(fit)), c(coef(expected), survey::SE(expected)), 1e-6)
  }
})

test_that("known probabilities give the two-phase estimator, with the variance of Poisson sampling twice", {
  design <- survey::svydesign(~1, probs = ~ I(1 / d), data = s, pps = survey::poisson_sampling(1 / s$d))
  fit <- toy_fit(design = design, working = "none", response = response_known(~p))
  both <- (s$p / s$d)[r]
  expect_close(coef(fit), sum(s$y[r] / both))
  expect_close(vcov(fit), sum((1 - both) * (s$y[r] / both)^2))
})

test_that("no working model gives the weighting adjusted estimator", {
  p <- fitted(glm(r ~ x1 + x2, binomial, s, epsilon = 1e-14))
  expect_close(coef(toy_fit(working = "none", response = "mle")), sum((s$d * s$y / p)[r]))
})

test_that("known predictions give the difference estimator, from a frame or a total", {
  residuals <- survey::svytotal(~ I(whole - m), toy_design())
  for (population in list(toy_population, list(N = 600, m = sum(toy_population$m)))) {
    fit <- toy_fit(whole ~ 1, working = working_known(~m), response = "none", population = population)
    expect_close(c(coef(fit), vcov(fit)), c(sum(toy_population$m) + coef(residuals), vcov(residuals)))
  }
})

test_that("a linear model weighted by the design gives survey::calibrate()'s estimates and weights", {
  totals <- colSums(model.matrix(~ x1 + g, toy_population))
  calibrated <- survey::calibrate(toy_design(), ~ x1 + g, totals)
  greg <- function(...) {
    toy_fit(whole ~ x1 + g, working = working_linear("design"), response = "none", population = totals, ...)
  }
  expect_close(weights(greg()), weights(calibrated))
  expect_close(coef(greg()), coef(survey::svytotal(~whole, calibrated)))
  expect_close(coef(greg(statistic = qma_mean)), coef(survey::svymean(~whole, calibrated)))
  expect_close(coef(greg(by = ~area)), coef(survey::svyby(~whole, ~area, calibrated, survey::svytotal)))
  expect_close(coef(greg(statistic = qma_ratio, denominator = ~m)), coef(survey::svyratio(~whole, ~m, calibrated)))
  expect_close(coef(greg(statistic = qma_quantile, probs = 0.3)), coef(survey::svyquantile(~whole, calibrated, 0.3)))
})

test_that("a variance variable gives the ratio estimator", {
  fit <- toy_fit(whole ~ 0 + x1, working = working_linear("design", ~x1), response = "none",
                 population = toy_population)
  expect_close(coef(fit), sum(toy_population$x1) * sum(s$d * s$whole) / sum(s$d * s$x1))
})

test_that("the two-phase model-assisted, imputed and Beaumont estimators equal their formulas", {
  model <- lm(y ~ x1 + x2, s)
  m <- predict(model, s)
  expect_close(coef(toy_fit(response = response_known(~p), population = toy_population)),
               sum(predict(model, toy_population)) + sum((s$d * (s$y - m) / s$p)[r]))
  expect_close(coef(toy_fit(response = "none")), sum(s$d * ifelse(r, s$y, m)))

  calibrated <- survey::calibrate(toy_design(), ~m, c(600, sum(toy_population$m)))
  d <- weights(calibrated)
  p <- fitted(glm(r ~ x1 + x2, binomial, s, epsilon = 1e-14))
  expect_close(coef(toy_fit(design = calibrated, response = "mle")), sum(d * m) + sum((d * (s$y - m) / p)[r]))
})

test_that("AIPW and Kang and Schafer's normalised form equal their formulas", {
  design <- survey::svydesign(~1, weights = rep(1, nrow(s)), data = s)
  m <- predict(lm(y ~ x1, s), s)
  a <- r / fitted(glm(r ~ x1 + x2, binomial, s, epsilon = 1e-14))
  e <- ifelse(r, s$y - m, 0)
  aipw <- function(...) toy_fit(y ~ x1, design = design, response = "mle", statistic = qma_mean, ...)
  expect_close(coef(aipw()), mean(m + a * e))
  expect_close(coef(aipw(control = seeded(normalize = TRUE))), mean(m) + sum(a * e) / sum(a))
})

test_that("with x = z a linear model adds nothing to a calibration at its level, for every link", {
  for (link in c("logistic", "linear", "raking")) {
    for (population in list(NULL, toy_population)) {
      response <- response_calibration(link, if (is.null(population)) "sample" else "population")
      targets <- if (is.null(population)) colSums(s$d * z) else colSums(model.matrix(~ x1 + x2, population))
      expected <- sum((plain_calibration(z, r, s$d, targets, link) * s$y)[r])
      for (working in c("linear", "none")) {
        expect_close(coef(toy_fit(working = working, response = response, population = population)), expected)
      }
    }
  }
})

test_that("a design of respondents alone calibrates to totals, with the variance of the whole design", {
  totals <- colSums(model.matrix(~ x1 + x2, toy_population))
  poisson <- function(data) {
    survey::svydesign(~1, probs = ~ I(1 / d), data = data, pps = survey::poisson_sampling(1 / data$d))
  }
  alone <- expect_silent(qma_total(y ~ x1 + x2, ~ x1 + x2, poisson(s[r, ]), population = totals))
  whole <- toy_fit(design = poisson(s), response = response_calibration(to = "population"), population = totals)
  expect_close(coef(alone), coef(whole))
  expect_close(survey::SE(alone), survey::SE(whole))
  expect_close(colSums(weights(alone) * z[r, ]), totals)
})

test_that("full response is raked to the totals that the working model doesn't meet", {
  expect_message(fit <- toy_fit(whole ~ x1, population = toy_population), "raked", class = "qma_message_full_response")
  totals <- colSums(model.matrix(~ x1 + x2, toy_population))
  expect_close(s$d / fitted(fit, "response"), plain_calibration(z, rep(TRUE, nrow(s)), s$d, totals, "raking"))
})

test_that("full response gives probabilities of 1 and the model-assisted estimator", {
  assisted <- toy_fit(whole ~ x1, response = "none", population = toy_population)
  expect_message(fit <- toy_fit(whole ~ x1, ~x1, population = toy_population), class = "qma_message_full_response")
  expect_equal(as.data.frame(fit), as.data.frame(assisted))
  for (response in c("calibration", "mle", "knn", "local_poly", "forest", "kim_haziza")) {
    expect_identical(fitted(toy_fit(whole ~ x1, response = response), "response"), rep(1, nrow(s)))
  }
})
