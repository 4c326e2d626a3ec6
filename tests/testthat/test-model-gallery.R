# What every model in the galleries must do.

expect_weights_hold <- function(working, response, design, population, label) {
  fit <- toy_fit(design = design, working = working$model, response = response, population = population)
  data <- design$variables
  w <- weights(fit)
  x <- model.matrix(working$meets, data)
  totals <- if (is.null(population)) colSums(data$d * x) else colSums(model.matrix(working$meets, population))
  actual <- c(sum(w * data$y, na.rm = TRUE), colSums(w * x), sum(abs(w[!data$r])), survey::SE(fit) > 0)
  expect_close(actual, c(coef(fit), totals, 0, TRUE), 1e-7, label)
}

test_that("every pairing's weights give the estimate, and the totals that its working model promises", {
  design <- toy_design()
  workings <- working_gallery()
  responses <- response_gallery()
  for (working in names(workings)) {
    for (response in names(responses)) {
      for (population in list(NULL, toy_population)) {
        expect_weights_hold(workings[[working]], responses[[response]], design, population, paste(working, response))
      }
    }
  }
})

test_that("the weights hold when whole clusters are held out", {
  workings <- working_gallery()
  for (working in names(workings)) {
    for (population in list(NULL, toy_population)) {
      expect_weights_hold(workings[[working]], "calibration", toy_clusters(), population, working)
    }
  }
})

every_model <- function() {
  c(lapply(working_gallery(), function(working) list(working = working$model)),
    lapply(response_gallery(), function(response) list(response = response)),
    list(glm = list(working = working_glm(Gamma("log"))), kim_haziza = list(response = "kim_haziza")))
}

test_that("row order and the number of threads change nothing", {
  figures <- function(fit) {
    list(coef(fit), vcov(fit), fitted(fit), fitted(fit, "response"), residuals(fit, holdout = TRUE),
         if (!is.na(glance(fit)$effective.size)) weights(fit))
  }
  shuffled <- withr::with_seed(1, sample(nrow(toy_sample)))
  models <- every_model()
  for (position in seq_along(models)) {
    fit <- function(...) do.call(toy_fit, c(models[[position]], list(...)))
    first <- fit(population = toy_population)
    alone <- fit(population = toy_population, control = qma_control(seed = 1, threads = 1))
    expect_identical(figures(alone), figures(first))
    reordered <- fit(design = toy_design(toy_sample[shuffled, ]), population = toy_population[600:1, ])
    expect_close(c(coef(reordered), survey::SE(reordered), fitted(reordered)),
                 c(coef(first), survey::SE(first), fitted(first)[shuffled]), 1e-7, names(models)[position])
  }
})

test_that("the units of the variables change only what they should", {
  rescale <- function(data) transform(data, x1 = 1e6 * x1, x2 = x2 / 1000 + 5, y = 100 * y, m = 100 * m)
  models <- every_model()
  # Unscaled distances and bandwidths are in the variables' own units.
  for (position in which(!names(models) %in% c("knn_paper", "local_poly_paper"))) {
    fit <- function(...) do.call(toy_fit, c(models[[position]], list(...)))
    first <- fit(population = toy_population)
    rescaled <- fit(design = toy_design(rescale(toy_sample)), population = rescale(toy_population))
    expect_close(c(coef(rescaled), survey::SE(rescaled)), 100 * c(coef(first), survey::SE(first)), 1e-6,
                 names(models)[position])
  }
})

test_that("with known probabilities, every model's variance follows from its weights and held-out residuals", {
  workings <- working_gallery()
  # A local polynomial discounts its residuals, and the weights of known predictions are not those of the variance.
  for (working in grep("^(local_poly|known)", names(workings), invert = TRUE, value = TRUE)) {
    fit <- toy_fit(working = workings[[working]]$model, response = response_known(~p), population = toy_population)
    terms <- ifelse(toy_sample$r, weights(fit) * residuals(fit, holdout = TRUE), 0)
    expected <- vcov(survey::svytotal(terms / toy_sample$d, toy_design())) +
      sum((1 - toy_sample$p) * terms^2 / toy_sample$d)
    expect_close(vcov(fit), expected, label = working)
  }
})

test_that("a census has a variance from nonresponse alone, by linearisation and by replicates", {
  census <- survey::svydesign(~1, fpc = rep(600, 600), data = toy_population)
  for (working in c("linear", "knn")) {
    fit <- toy_fit(formula_p = ~1, design = census, working = working, response = response_known(~p))
    expected <- sqrt(sum((1 - toy_population$p) * (weights(fit) * residuals(fit, holdout = TRUE))^2, na.rm = TRUE))
    for (variance in c("linearization", "bootstrap", "jackknife")) {
      again <- toy_fit(formula_p = ~1, design = census, working = working, response = response_known(~p),
                       variance = variance)
      expect_close(survey::SE(again), expected)
    }
  }
})

test_that("a constant outcome is estimated exactly", {
  design <- toy_design(transform(toy_sample, y = ifelse(r, 7, NA)))
  workings <- working_gallery()
  for (working in setdiff(names(workings), c("known", "none"))) {
    fit <- toy_fit(design = design, working = workings[[working]]$model, population = toy_population)
    expect_close(c(coef(fit), 1 + survey::SE(fit)), c(4200, 1), label = working)
  }
})

test_that("the seed comes from R's generator, and only when it is needed", {
  forest <- function() coef(qma_total(y ~ x1, ~x1, toy_design(), working_forest(20)))
  expect_identical(withr::with_seed(1, forest()), withr::with_seed(1, forest()))
  expect_false(withr::with_seed(1, forest()) == withr::with_seed(2, forest()))
  withr::local_seed(1)
  before <- .Random.seed
  qma_total(y ~ x1, ~x1, toy_design())
  expect_identical(.Random.seed, before)
})
