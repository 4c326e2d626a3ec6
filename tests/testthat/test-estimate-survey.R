# Several outcomes share their work, and each still gets what it would get alone.

items <- withr::with_seed(1, transform(toy_sample, same = 2 * y + rnorm(length(y)), gappy = replace(y^2, 1:20, NA),
                                       kind = cut(y, 3)))
design <- toy_design(items)
outcomes <- c("y", "gappy", "same", "kind")

test_that("each outcome gets the estimates, errors and weights that it gets alone", {
  cases <- list(
    list(), list(population = toy_population, by = ~g), list(variance = "bootstrap", by = ~area),
    list(working = "knn", population = toy_population, by = ~g, variance = "jackknife"),
    list(working = working_forest(10), population = toy_population), list(response = "kim_haziza"),
    list(working = working_glm(gaussian), response = "mle", population = toy_population, variance = "bootstrap"),
    list(response = response_calibration("raking", "population"), population = toy_population, by = ~g)
  )
  for (case in cases) {
    fit <- function(outcomes, threads = 1) {
      arguments <- list(as.formula(paste(paste(outcomes, collapse = "+"), "~ x1 + g")), ~x2, design,
                        control = qma_control(threads, seed = 1, replicates = 10))
      hushed(do.call(qma_mean, c(arguments, case)))
    }
    together <- fit(outcomes)
    alone <- lapply(outcomes, fit)
    for (part in list(coef, survey::SE)) expect_close(part(together), unlist(lapply(alone, part)), 1e-10)
    expect_close(fitted(together), do.call(cbind, lapply(alone, fitted)), 1e-10)
    expect_identical(vcov(fit(outcomes, threads = 2)), vcov(together))
  }
})

test_that("a frame is read as often for four outcomes as for one", {
  rows <- 0
  counted <- function(x) {
    if (length(x) == nrow(toy_population)) rows <<- rows + length(x)
    x
  }
  for (working in list("linear", "knn", working_forest(5))) {
    rows <- 0
    hushed(qma_mean(y + gappy + same + kind ~ counted(x1), ~x2, design, working, population = toy_population))
    expect_equal(rows, nrow(toy_population))
  }
})

test_that("a failure names the outcome that has it", {
  design <- update(design, rare = replace(y, -which(!is.na(y))[1:2], NA))
  expect_error(qma_total(y + rare + same ~ x1 + x2, ~1, design), "`rare`", class = "qma_error_too_few_units")
})

test_that("a category that only one outcome leaves empty is found for that one", {
  design <- update(design, partial = replace(y, g == "a", NA))
  expect_error(qma_total(y + partial ~ g, ~1, design), "`g` is \"a\"", class = "qma_error_empty_level")
})

test_that("a large result is little larger than its data, and finds again what it doesn't store", {
  data <- withr::with_seed(2, {
    data <- data.frame(x = runif(8000), area = factor(1:8000 %% 4), d = 20, size = 160000)
    for (name in paste0("y", 1:30)) data[[name]] <- ifelse(runif(8000) < 0.9, data$x + rnorm(8000), NA)
    data
  })
  design <- survey::svydesign(~1, fpc = ~size, data = data)
  formula <- as.formula(paste(paste0("y", 1:30, collapse = " + "), "~ x"))
  for (variance in c("linearization", "bootstrap")) {
    fit <- function(formula) {
      qma_mean(formula, ~x, design, by = ~area, variance = variance, control = seeded(replicates = 5))
    }
    large <- fit(formula)
    small <- fit(y1 + y2 ~ x)
    expect_lt(length(serialize(large, NULL)), 1.5 * length(serialize(data, NULL)))
    expect_close(vcov(large)[1:8, 1:8], vcov(small), 1e-9)
    expect_close(weights(large)[, 1:2], weights(small), 1e-12)
  }
  expect_close(summary(large)$variance$nonresponse[1:8], summary(small)$variance$nonresponse, 1e-9)
})

test_that("qma_estimate() takes a statistic as an object or by name", {
  same <- function(statistic, sibling, ...) {
    expect_identical(as.data.frame(qma_estimate(y ~ x1, ~x2, design, by = ~g, statistic = statistic)),
                     as.data.frame(sibling(y ~ x1, ~x2, design, by = ~g, ...)))
  }
  same("total", qma_total)
  same(statistic_mean(), qma_mean)
  same("quantile", qma_quantile)
  same(statistic_quantile(0.3), qma_quantile, probs = 0.3)
  same(statistic_ratio(~same), qma_ratio, denominator = ~same)
  expect_identical(coef(qma_estimate(y ~ x1, ~x2, design)), coef(qma_mean(y ~ x1, ~x2, design)))
  expect_error(qma_estimate(y ~ x1, ~x2, design, statistic = "median"), "quantile", class = "qma_error_argument")
  expect_error(qma_estimate(y ~ x1, ~x2, design, statistic = "ratio"), "denominator", class = "qma_error")
  expect_output(print(statistic_quantile(0.5)), "quantiles (0.5)", fixed = TRUE)
})

test_that("a formula can add up hundreds of outcomes and predictors", {
  data <- withr::with_seed(3, as.data.frame(matrix(rnorm(700 * 600), 700)))
  design <- survey::svydesign(~1, weights = rep(2, 700), data = data)
  terms <- paste(names(data)[-1], collapse = " + ")
  expect_close(coef(qma_total(as.formula(paste(terms, "~ V1")), ~1, design)), 2 * colSums(data[-1]))
  wide <- hushed(do.call(qma_total, list(as.formula(paste("V1 ~", terms)), ~1, design, "none")))
  expect_close(coef(wide), 2 * sum(data$V1))
})
