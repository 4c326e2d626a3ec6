opened <- weigh(field_steps()[1:2])
answered <- weigh(field_steps()[1:3])

# Least squares on the rows in play that have `y`: with each address `held_out`, and the `total` over the frame.
plain_predictions <- function(y, formula, in_play) {
  x <- columns_of(formula)
  slopes <- function(rows) qr.coef(qr(x[rows & !is.na(y), ]), y[rows & !is.na(y)])
  held_out <- whole <- drop(x %*% slopes(in_play))
  for (address in unique(field$address[in_play])) {
    own <- field$address == address
    held_out[own] <- x[own, , drop = FALSE] %*% slopes(in_play & !own)
  }
  list(held_out = held_out, total = sum(totals_of(formula) * slopes(in_play)) + sum((held_out - whole)[in_play]))
}

test_that("a calibration meets the total of held-out predictions, from a frame or from totals", {
  plain <- plain_predictions(field$item, ~ age + tax, field$answered)
  expected <- plain_raking(weights(answered), cbind(columns_of(~sex), plain$held_out), c(totals_of(~sex), plain$total))
  for (population in list(residents, totals_of(~ sex + age + tax))) {
    expect_close(weights(qma_weights(answered, adjust_calibration(~ sex + predicted(item ~ age + tax), population))),
                 expected)
  }
})

test_that("a category gives a column for each level but the first", {
  plain <- lapply(c("mid", "top"), function(level) {
    plain_predictions(as.double(field$band == level), ~ tax + rent + level, field$answered)
  })
  weighted <- qma_weights(answered, adjust_calibration(~ predicted(band ~ tax + rent + level), residents))
  expect_close(weights(weighted), plain_raking(weights(answered), cbind(1, plain[[1]]$held_out, plain[[2]]$held_out),
                                               c(nrow(residents), plain[[1]]$total, plain[[2]]$total)))
})

test_that("a response step balances held-out predictions, of rows or of units", {
  plain <- plain_predictions(field$income, ~ age + tax, field$opened)
  expect_close(weights(qma_weights(opened, adjust_response(answered ~ sex + predicted(income ~ age + tax)))),
               plain_response_step(weights(opened), cbind(columns_of(~sex), plain$held_out), field$answered))

  eligible <- weigh(field_steps()[1])
  plain <- plain_predictions(field$income, ~ rent + level, field$eligible %in% TRUE)
  by_unit <- function(formula) qma_weights(eligible, adjust_response(formula, unit = ~address))
  expect_close(weights(by_unit(opened ~ predicted(income ~ rent + level))),
               plain_response_step(weights(eligible), cbind(1, plain$held_out), field$opened, field$address))
  expect_error(by_unit(opened ~ predicted(income ~ age)), "`age` varies", class = "qma_error_varies_within_unit")
})

test_that("every working model's predictions take the variance that their predictors explain", {
  learner <- working_custom(function(formula, data) stats::lm(formula, data), stats::predict, folds = 3)
  models <- list("linear", working_glm(Gamma("log")), "knn", "local_poly", working_forest(30), "index", learner,
                 working_residual_forest(30), working_stack("linear", "knn"), working_known(~ I(3 * tax + level)))
  calibrated <- function(formula) weighted_total(qma_weights(answered, adjust_calibration(formula, residents)))
  best <- calibrated(~ tax + level)
  for (model in models) {
    fit <- calibrated(~ predicted(item ~ tax + level, model))
    expect_ratio(standard_error(fit), standard_error(best), 0.95, 1.25)
    expect_lt(abs(coef(fit) - coef(best)), 2 * standard_error(best))
  }
  expect_gt(standard_error(calibrated(~1)), 1.4 * standard_error(best))
})

test_that("predictions that repeat the other terms change neither the weights nor the standard error", {
  pairs <- list(c(~ age + tax + predicted(income ~ age + tax), ~ age + tax),
                c(~ predicted(income ~ tax) + predicted(item ~ tax), ~tax), c(~ predicted(band ~ tax), ~tax),
                c(~ region + predicted(income ~ region, working_forest(30)), ~region))
  for (pair in pairs) {
    both <- lapply(pair, function(formula) qma_weights(answered, adjust_calibration(formula, residents)))
    expect_close(weights(both[[1]]), weights(both[[2]]), 1e-7)
    expect_close(vcov(weighted_total(both[[1]])), vcov(weighted_total(both[[2]])), 1e-6)
  }
  expect_close(weights(qma_weights(opened, adjust_response(answered ~ sex + age + predicted(income ~ age)))),
               weights(answered), 1e-7)
})

test_that("a smoother can't tell the respondents by their predictions", {
  smoothed <- function(formula) weights(qma_weights(opened, adjust_response(formula, "knn")))
  expect_close(smoothed(answered ~ predicted(income ~ size)), smoothed(answered ~ size))
})

test_that("predictions without a known total are refused", {
  refused <- function(formula, population, message, class) {
    expect_error(qma_weights(answered, adjust_calibration(formula, population)), message, class = class)
  }
  refused(~ sex * predicted(item ~ tax), residents, "term by itself", "qma_error_formula")
  refused(~ predicted(item ~ tax, "knn"), totals_of(~tax), "as a frame, or use", "qma_error_needs_frame")
  refused(~ predicted(item ~ tax, "none"), residents, "needs a working model", "qma_error_models")
  refused(~ predicted(income ~ item), residents, "Step 4.*`item`", "qma_error_missing_values")
})
