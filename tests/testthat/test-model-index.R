responded <- toy_sample$r

# Each knot is the respondent's index nearest in rank to its quantile.
natural_spline <- function(at, index, df = 5) {
  sorted <- sort(index[responded])
  knots <- sorted[1 + floor(0.5 + (5 + 90 * 0:df / df) * (length(sorted) - 1) / 100)]
  splines::ns(at, knots = knots[2:df], Boundary.knots = knots[c(1, df + 1)])
}

# The regression estimator's weights, on the predictors and a natural spline of `index`.
spline_weights <- function(index, df = 5, population = NULL) {
  columns <- function(data) cbind(1, data$x1, data$x2, natural_spline(index(data), index(toy_sample), df))
  x <- columns(toy_sample)
  totals <- if (is.null(population)) colSums(toy_sample$d * x) else colSums(columns(population))
  adjusted <- responded * toy_sample$d / toy_sample$p
  slopes <- coef(lm(diag(sum(responded)) ~ 0 + x[responded, ]))
  slopes[is.na(slopes)] <- 0
  replace(adjusted, responded, adjusted[responded] + drop((totals - colSums(adjusted * x)) %*% slopes))
}
indexed <- function(..., formula_y = y ~ x1 + x2, df = 5, base = "linear") {
  toy_fit(formula_y, working = working_index(base, df), response = response_known(~p), ...)
}

test_that("the model is least squares on a natural spline of the base's predictions", {
  model <- lm(y ~ x1 + x2, toy_sample)
  for (df in c(2, 5)) for (population in list(NULL, toy_population)) {
    expected <- spline_weights(function(data) predict(model, data), df, population)
    fit <- indexed(df = df, population = population)
    expect_close(weights(fit), expected, 1e-6)
    expect_close(coef(fit), sum(expected * toy_sample$y, na.rm = TRUE), 1e-6)
  }
})

test_that("domains and standard errors are a linear model's on those columns", {
  index <- predict(lm(y ~ x1 + x2, toy_sample), toy_sample)
  spline <- natural_spline(index, index)
  # The spline spans the index, and with it one of the predictors.
  design <- toy_design(cbind(toy_sample, stats::setNames(as.data.frame(spline[, ]), paste0("s", 1:5))))
  plain <- toy_fit(y ~ x1 + s1 + s2 + s3 + s4 + s5, design = design, response = response_known(~p), by = ~g,
                   statistic = qma_mean)
  expect_equal(as.data.frame(indexed(by = ~g, statistic = qma_mean)), as.data.frame(plain), tolerance = 1e-6)
})

test_that("a quantile comes from those weights", {
  model <- lm(y ~ x1 + x2, toy_sample)
  w <- spline_weights(function(data) predict(model, data), population = toy_population)[order(toy_sample$y)]
  expected <- sort(toy_sample$y)[vapply(1:3 / 4, function(share) which(cumsum(w) >= share * sum(w))[1], 1)]
  expect_close(coef(indexed(population = toy_population, statistic = qma_quantile)), expected)
})

test_that("a generalised linear model, known predictions and a learner each give the index", {
  model <- glm(high ~ x1 + x2, binomial, toy_sample)
  expect_close(weights(indexed(formula_y = high ~ x1 + x2, base = "glm", population = toy_population)),
               spline_weights(function(data) predict(model, data, type = "response"), 5, toy_population), 1e-5)
  curve <- function(data) 4 * data$x1 + 3 * sin(2 * data$x2)
  learner <- working_custom(function(formula, data) 0, function(model, newdata) curve(newdata), 3)
  for (base in list(working_known(~ I(4 * x1 + 3 * sin(2 * x2))), learner)) {
    expect_close(weights(indexed(base = base, population = toy_population)), spline_weights(curve, 5, toy_population),
                 1e-6)
  }
})

test_that("a forest's index is its held-out prediction, and a stack's weights meet each member's", {
  forest <- working_forest(30)
  held_out <- drop(fitted(toy_fit(working = forest)))
  expect_close(weights(indexed(base = forest)), spline_weights(function(data) held_out), 1e-6)
  w <- weights(indexed(base = working_stack("linear", "knn")))
  for (member in c("linear", "knn")) {
    index <- drop(fitted(toy_fit(working = member)))
    spline <- natural_spline(index, index)
    expect_close(colSums(w * spline), colSums(toy_sample$d * spline), 1e-6)
  }
})

test_that("a base that can't give an index, a bad `df` and bare totals are refused", {
  bases <- list("none", working_index(), working_linear(variance = ~x1), working_stack("linear", working_known(~m)))
  for (base in bases) expect_error(working_index(base), class = "qma_error_models")
  for (df in list(0, 2.5, 51, NA)) expect_error(working_index(df = df), "df", class = "qma_error")
  expect_error(indexed(formula_y = y ~ x1, population = list(N = 600, x1 = 1800)), "frame", class = "qma_error")
})
