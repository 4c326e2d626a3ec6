random <- export_design()
sample <- random$variables

test_that("tidy() gives the estimates with t intervals at any level", {
  fit <- qma_mean(y ~ x, ~z, random, by = ~group)
  table <- tidy(fit, conf.level = 0.9)
  expect_named(table, c("term", "group", "estimate", "std.error", "conf.low", "conf.high"))
  df <- tabulate(sample$group[!is.na(sample$y)]) - 1
  expect_equal(table$conf.high, unname(coef(fit) + stats::qt(0.95, df) * survey::SE(fit)))
  expect_named(generics::tidy(fit, conf.int = FALSE), names(table)[1:4])
  expect_error(tidy(fit, conf.level = 95), "conf.level", class = "qma_error_argument")
})

test_that("glance() gives one row with the same columns for any fit", {
  fit <- qma_total(y ~ x, ~z, random, response = "mle")
  row <- glance(fit)
  p <- fitted(stats::glm(!is.na(y) ~ z, stats::binomial(), sample))
  expect_equal(row$min.probability, min(p[!is.na(sample$y)]), tolerance = 1e-6)
  expect_equal(row$response.rate, mean(!is.na(sample$y)))
  expect_equal(row$effective.size, sum(weights(fit))^2 / sum(weights(fit)^2))
  other <- hushed(qma_mean(high + band ~ x, ~z, random, "glm", variance = "bootstrap",
                           control = export_control(replicates = 5)))
  rows <- rbind(row, glance(other))
  expect_identical(rows$variance, c("linearization", "bootstrap"))
  expect_identical(rows$replicates, c(NA, 5L))
  expect_identical(is.na(rows$effective.size), c(FALSE, TRUE))
})

test_that("augment() adds each unit's figures to the data", {
  fit <- qma_total(y ~ x, ~z, random)
  rows <- augment(fit)
  expect_identical(rows[names(sample)], sample)
  expect_equal(rows$.fitted, unname(predict(stats::lm(y ~ x, sample), sample)))
  expect_equal(rows$.resid, rows$y - rows$.fitted)
  expect_equal(sum((rows$.weight * rows$y)[rows$.responded]), unname(coef(fit)))
  expect_named(augment(qma_total(y + v ~ x, ~z, random), sample["x"]),
               c("x", ".responded", ".probability", ".weight", ".fitted_y", ".fitted_v", ".resid_y", ".resid_v"))
  expect_identical(augment(qma_total(y + other ~ x, ~z, random))$.responded_other, !is.na(sample$other))
  expect_false(".weight" %in% names(augment(qma_total(high ~ x, ~z, random, "glm"))))
  expect_error(augment(fit, sample[1:5, ]), class = "qma_error_argument")
  expect_error(augment(fit, newdata = sample), class = "qma_error_argument")
})
