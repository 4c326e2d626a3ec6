test_that("a status whose labels differ by a negation says who responded", {
  expected <- coef(toy_fit())
  with_status <- function(labels, codes = 2 - toy_sample$r) {
    toy_fit(whole ~ x1 + x2, status ~ x1 + x2, toy_design(transform(toy_sample, status = labels[codes])))
  }
  wordings <- list(c("Survey Respondent", "Survey Nonrespondent"), c("response", "Non-response"),
                   c("Responded", "not responded"))
  for (labels in wordings) {
    expect_close(coef(with_status(labels)), expected)
  }
  expect_error(with_status(c("Respondent", "Nonrespondent", "Closed"), replace(2 - toy_sample$r, 1, 3)),
               class = "qma_error_indicator")
  expect_error(with_status(c("Early respondent", "Late respondent")), class = "qma_error_indicator")
})

test_that("a tiny category whose respondents all left the outcome blank joins the largest, with a warning", {
  data <- transform(toy_population, g = as.character(g), size = 600)
  largest <- names(which.max(table(data$g[data$r])))
  blank <- which(data$r & data$g != largest)[1]
  data[blank, c("g", "y")] <- list("island", NA)
  total <- function(data, working) {
    census <- survey::svydesign(~1, fpc = ~size, data = data)
    suppressMessages(qma_total(y ~ x1 + g, r ~ x1 + g, census, working, population = data, control = seeded()))
  }
  for (working in list("linear", "knn", "local_poly", working_forest(20), working_custom(lm, predict, 3))) {
    expect_warning(fit <- total(data, working), paste0("island.*", largest), class = "qma_warning_merged_levels")
    expect_equal(as.data.frame(fit), as.data.frame(total(transform(data, g = replace(g, blank, largest)), working)))
  }
  expect_error(total(transform(data, r = replace(r, blank, FALSE)), "linear"), class = "qma_error_empty_level")
  expect_error(total(transform(data, g = replace(g, which(!r)[1:6], "island")), "linear"),
               class = "qma_error_empty_level")
})
