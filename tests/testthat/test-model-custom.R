s <- toy_sample
probability <- function(model, newdata) predict(model, newdata, type = "response")

test_that("with a fold for each PSU, a learner's predictions are those held out", {
  for (design in list(toy_design(), toy_clusters())) {
    own <- toy_fit(y ~ x1 + g, design = design, working = working_custom(lm, predict, folds = 1000))
    built_in <- toy_fit(y ~ x1 + g, design = design, working = working_linear(holdout = TRUE))
    expect_close(residuals(own), residuals(built_in))
  }
  expect_close(coef(own), coef(built_in))
  expect_error(weights(own), class = "qma_error_no_weights")
})

test_that("folds keep PSUs whole", {
  remember <- function(formula, data) unique(data$cluster)
  leaks <- function(seen, newdata) 0.5 + 0.25 * (newdata$cluster %in% seen)
  fit <- toy_fit(y ~ cluster, ~cluster, toy_clusters(), working_custom(remember, leaks, 4),
                 response_custom(remember, leaks, 4))
  expect_true(all(fitted(fit) == 0.5 & fitted(fit, "response") == 0.5))
})

test_that("on a frame, a learner predicts by the mean of its folds' models", {
  models <- list()
  keep <- function(formula, data) {
    models <<- c(models, list(lm(formula, data)))
    models[[length(models)]]
  }
  fit <- toy_fit(working = working_custom(keep, predict, 3), response = response_known(~p), population = toy_population)
  mean_of_folds <- function(data) rowMeans(vapply(models, predict, numeric(nrow(data)), data))
  expect_length(models, 3)
  expect_close(coef(fit), sum(mean_of_folds(toy_population)) + sum(fitted(fit) - mean_of_folds(s)) +
                 sum(s$d * residuals(fit) / s$p, na.rm = TRUE))
})

test_that("mgcv, glmnet and gbm serve as learners, and the seed fixes their result", {
  for (package in c("mgcv", "glmnet", "gbm")) skip_if_not_installed(package)
  columns <- function(data) as.matrix(data[c("x1", "x2")])
  learners <- list(
    list(y ~ x1 + s(x2), function(formula, data) mgcv::gam(formula, data = data), predict),
    list(y ~ x1 + x2, function(formula, data) glmnet::glmnet(columns(data), data$y, lambda = 0.05),
         function(model, newdata) predict(model, columns(newdata))),
    list(y ~ x1 + x2, function(formula, data) gbm::gbm(formula, "gaussian", data, n.minobsinnode = 3),
         function(model, newdata) predict(model, newdata, n.trees = 100))
  )
  logistic <- response_custom(function(formula, data) glm(formula, binomial, data), probability, 5)
  for (learner in learners) {
    fit <- function() {
      toy_fit(learner[[1]], working = working_custom(learner[[2]], learner[[3]], 5), response = logistic,
              population = toy_population)
    }
    first <- fit()
    p <- fitted(first, "response")
    e <- ifelse(s$r, residuals(first), 0)
    iota <- plain_likelihood_effect(model.matrix(~ x1 + x2, s), s$r, s$d, p)
    jump <- s$r * (e / p + iota(e, 1) - iota(e, 0))
    expect_close(vcov(first), vcov(survey::svytotal(e / p + iota(e, s$r), toy_design())) + sum(s$d * (1 - p) * jump^2))
    expect_lt(abs(coef(first) - sum(toy_population$whole)), 3 * survey::SE(first))
    expect_identical(coef(fit()), coef(first))
  }
})

test_that("a learner's failure is a clear error", {
  learner <- function(...) toy_fit(working = working_custom(...))
  expect_error(learner(function(formula, data) stop("100% {odd}"), predict), "100% {odd}", fixed = TRUE,
               class = "qma_error_learner")
  expect_error(learner(lm, function(model, newdata) 1), "gave 1 values", class = "qma_error_learner")
  expect_error(learner(lm, function(model, newdata) NA * newdata$x1), "missing", class = "qma_error_learner")
  log_odds <- response_custom(function(formula, data) glm(formula, binomial, data), predict)
  expect_error(toy_fit(response = log_odds), "aren't probabilities", class = "qma_error_learner")
  expect_error(working_custom(lm), class = "qma_error_argument")
})
