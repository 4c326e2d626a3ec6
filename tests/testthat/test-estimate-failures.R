s <- toy_sample
r <- s$r

test_that("missing predictors are an error where they are needed, and only there", {
  s$x2[!r] <- NA
  design <- toy_design(s)
  expect_error(toy_fit(formula_p = ~x1, design = design), "`x2`.*missing", class = "qma_error_missing_values")
  for (working in list("linear", "knn", working_forest(20), "local_poly", working_glm(poisson))) {
    fit <- function(design) toy_fit(formula_p = ~x1, design = design, working = working, population = toy_population)
    expect_equal(as.data.frame(fit(design)), as.data.frame(fit(toy_design())))
    expect_identical(is.na(fitted(fit(design))), !r)
  }
  to_population <- response_calibration(to = "population")
  expect_equal(coef(toy_fit(design = design, response = to_population, population = toy_population)),
               coef(toy_fit(response = to_population, population = toy_population)))
})

test_that("a category with no respondent is named", {
  design <- toy_design(transform(s, y = replace(y, g == "b", NA)))
  message <- sprintf("`g` is \"b\" \\(%d sampled units", sum(s$g == "b"))
  expect_error(toy_fit(y ~ g, design = design), message, class = "qma_error_empty_level")
  for (response in c("calibration", "mle", "classes")) {
    expect_error(toy_fit(formula_p = ~g, design = design, response = response), message,
                 class = "qma_error_empty_level")
  }
})

test_that("a calibration with no solution names the totals missed, and bounds that would do", {
  error <- expect_error(toy_fit(response = response_calibration("raking", bounds = c(1, 1.1))),
                        class = "qma_error_calibration")
  expect_match(conditionMessage(error), "number of\\s+units")
  advice <- regmatches(conditionMessage(error), regexpr("response_calibration\\([^`]*", conditionMessage(error)))
  z <- model.matrix(~ x1 + x2, s)
  p <- fitted(toy_fit(response = eval(str2lang(advice))), "response")
  expect_close(colSums((s$d / p * z)[s$r, ]), colSums(s$d * z))
  expect_error(toy_fit(y ~ 1, ~x1, response = response_calibration(to = "population"),
                       population = list(N = 600, x1 = 6000)),
               class = "qma_error_calibration")
})

test_that("collinear columns are met when their totals agree, and named when they don't", {
  design <- toy_design(transform(s, twice = 2 * x1))
  totals <- list(N = 600, x1 = 1800, twice = 3600)
  expect_close(coef(toy_fit(y ~ x1 + twice, design = design, population = totals)),
               coef(toy_fit(y ~ x1, population = totals)))
  totals$twice <- 3700
  expect_error(toy_fit(y ~ x1 + twice, design = design, population = totals), "twice",
               class = "qma_error_contradictory_totals")
  expect_error(toy_fit(y ~ 1, ~ x1 + twice, design, response = response_calibration(to = "population"),
                       population = totals),
               "twice", class = "qma_error_contradictory_totals")
})

test_that("information that doesn't suit the models is refused", {
  expect_error(toy_fit(population = c(N = 600, x1 = 1800)), "x2", class = "qma_error_totals")
  expect_error(toy_fit(working = "forest", population = c(N = 600, x1 = 1800, x2 = 0)), class = "qma_error_needs_frame")
  expect_error(toy_fit(response = response_calibration(to = "population")), class = "qma_error_population")
  expect_error(toy_fit(working = working_knn(500)), "at least 500", class = "qma_error_too_few_units")
  expect_error(toy_fit(y ~ poly(x1, 12) * poly(x2, 12)), class = "qma_error_too_few_units")
  expect_error(toy_fit(response = response_known(~x1)), "at most 1", class = "qma_error_values")
  expect_error(toy_fit(working = working_forest(mtry = 3)), "mtry", class = "qma_error_argument")
  expect_error(toy_fit(y ~ x1 + x2 + m + p + cluster, working = "local_poly"), "up to 4", class = "qma_error_argument")
})

test_that("bad arguments are named", {
  expect_error(qma_total(y ~ x1, design = toy_design()), "formula_p", class = "qma_error_argument")
  expect_error(toy_fit(working = "forrest"), "forest", class = "qma_error_argument")
  expect_error(toy_fit(working = response_mle()), "working", class = "qma_error_argument")
  expect_error(toy_fit(variance = "boot"), "bootstrap", class = "qma_error_argument")
  expect_error(toy_fit(control = list(seed = 1)), "qma_control", class = "qma_error_argument")
  expect_error(toy_fit(statistic = qma_quantile, probs = 50), "probs", class = "qma_error_argument")
  expect_error(toy_fit(statistic = qma_ratio), "denominator", class = "qma_error")
  expect_error(working_knn(k = 2.5), "`k`", class = "qma_error_argument")
  expect_error(working_local_poly(span = 0), "`span`", class = "qma_error_argument")
  expect_error(working_glm(inverse.gaussian()), "`family`", class = "qma_error_argument")
  expect_error(response_calibration(bounds = c(2, 1)), "`bounds`", class = "qma_error_argument")
  expect_error(qma_control(threads = 0), "`threads`", class = "qma_error_argument")
})

test_that("a frame that the weights can't account for gets a warning with both figures", {
  expect_warning(qma_total(y ~ x1, ~x1, toy_design(), population = toy_population[1:400, ]), "400.*600",
                 class = "qma_warning_population_size")
})

test_that("small or impossible probabilities and a distant frame are shown in the result", {
  expect_warning(
    expect_warning(qma_total(y ~ x1, ~x1, toy_design(), control = qma_control(min_probability = 0.7)),
                   class = "qma_warning_small_probabilities"),
    class = "qma_warning_no_overlap"
  )
  low <- toy_design(transform(s, y = ifelse(x1 > 1.6, whole, y)))
  expect_output(print(toy_fit(design = low, response = response_calibration("linear"))), "outside (0, 1]", fixed = TRUE)
  expect_output(print(toy_fit(population = transform(toy_population, x1 = x1 + 2))), "of the frame lies outside")
})
