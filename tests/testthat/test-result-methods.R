test_that("intervals use t with the degrees of freedom of each domain's PSUs", {
  fit <- lopsided(qma_total(enroll ~ api.stu, ~meals, schools_design(), by = ~stype))
  answered <- subset(api_data$apiclus2, !is.na(enroll))
  districts <- lengths(lapply(split(answered$dnum, answered$stype), unique))
  margin <- qt(0.95, unname(districts) - 1) * sqrt(diag(vcov(fit)))
  expect_equal(confint(fit, level = 0.9), cbind(`5 %` = coef(fit) - margin, `95 %` = coef(fit) + margin))
  expect_identical(confint(fit, "H"), confint(fit)[2, , drop = FALSE])
  expect_close(confint(fit, 1, df = Inf), coef(fit)[1] + qnorm(c(0.025, 0.975)) * survey::SE(fit)[1])
  expect_equal(survey::cv(fit), survey::SE(fit) / coef(fit))
  expect_named(as.data.frame(fit), c("term", "stype", "estimate", "std.error", "conf.low", "conf.high"))
  expect_error(confint(fit, "X"), class = "qma_error_argument")
  expect_error(confint(fit, level = 95), class = "qma_error_argument")
})

test_that("values by unit have a row for each row of the design, also outside a subset", {
  calibrated <- survey::calibrate(toy_design(), ~x1, c(600, 1800))
  inside <- toy_sample$g != "a"
  fit <- toy_fit(design = subset(calibrated, g != "a"))
  expect_identical(weights(fit) != 0, inside & toy_sample$r)
  expect_identical(!is.na(fitted(fit, "response")), inside)
  expect_equal(residuals(fit), toy_sample$y - fitted(fit))
  expect_identical(nobs(fit), sum(inside))
})

test_that("update() changes arguments and formulas", {
  design <- toy_design()
  fit <- qma_mean(y ~ x1, r ~ x2, design, by = ~g)
  expect_equal(as.data.frame(update(fit, . ~ . + g, ~ . + x1, response = "mle", by = NULL)),
               as.data.frame(qma_mean(y ~ x1 + g, ~ x2 + x1, design, response = "mle")))
})

test_that("printing says what was estimated, and how", {
  schools <- schools_design()
  fit <- hushed(qma_total(enroll ~ api.stu + stype, ~meals, schools, population = api_data$apipop))
  error <- plain_total(enroll ~ api.stu + stype, ~meals, schools, schools_fraction(), api_data$apipop)[["error"]]
  figures <- format(round(c(error, 3940889.45 - qt(0.975, 39) * error)), big.mark = ",", trim = TRUE)
  printed <- paste(capture.output(print(fit)), collapse = "\n")
  for (text in c("total of enroll", "linear", "calibration (logistic), to the sample", "frame of 6,194", "120 of 126",
                 "3,940,889", figures, "13 respondents had a negative weight")) {
    expect_match(printed, text, fixed = TRUE)
  }
  expect_output(print(working_stack()), "forest on linear residuals")
})
