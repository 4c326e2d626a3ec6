# Respondents alone, whose weights account for the population already.

frame <- school_frame()
drawn <- withr::with_seed(1, draw_strata(frame, frame$stype, c(160, 70, 70)))
design <- strata_design(drawn[drawn$responds, ])
totals <- c("(Intercept)" = nrow(frame), meals = sum(frame$meals))
raked <- survey::calibrate(design, ~meals, totals, calfun = "raking", epsilon = 1e-12)
alone <- function(statistic, ..., formula_y = api00 ~ stype) {
  suppressMessages(toy_fit(formula_y, ~meals, design, ..., population = frame, statistic = statistic))
}

test_that("the weights are raked, and the call says so", {
  expect_condition(qma_total(api00 ~ stype, ~meals, design, population = frame), "raked")
  fit <- alone(qma_total, "none")
  expect_close(weights(fit), weights(raked), 1e-6)
  expect_output(print(fit), "raking")
  model <- lm(api00 ~ stype, design$variables)
  expect_close(coef(alone(qma_total)), sum(predict(model, frame)) + sum(weights(raked) * residuals(model)), 1e-6)
})

test_that("every statistic and variance method gives what asking for raking gives", {
  calls <- list(list(qma_mean, by = ~stype), list(qma_ratio, denominator = ~api99), list(qma_quantile),
                list(qma_total, variance = "bootstrap", control = seeded(replicates = 30)),
                list(qma_mean, variance = "jackknife"), list(qma_total, working = "knn"))
  for (arguments in calls) {
    asked <- do.call(alone, c(arguments, list(response = response_calibration("raking"))))
    expect_equal(as.data.frame(do.call(alone, arguments)), as.data.frame(asked))
  }
})

test_that("a misspelt column is an error, and never a reason to fall back", {
  expect_error(qma_total(api00 ~ stype, ~maels, design, population = frame), "maels", class = "qma_error")
  expect_error(qma_mean(api00 ~ stype, ~meals, design, population = frame[names(frame) != "meals"]), "meals",
               class = "qma_error")
})
