# Two refinements of the variance, each against its formula.

frame <- simulation_frame(300)
frame$y[withr::with_seed(1, runif(300)) > frame$p] <- NA
answered <- frame[!is.na(frame$y), ]

test_that("a linear model's weights give the chances in the variance of nonresponse", {
  census <- survey::svydesign(~1, fpc = rep(300, 300), data = frame)
  fit <- qma_total(y ~ x1 + x2, ~1, census)
  model <- lm(y ~ x1 + x2, answered)
  w <- weights(fit)[!is.na(frame$y)]
  held_out <- rstandard(model, type = "predictive") * sqrt(mean(1 - hatvalues(model)))
  expect_equal(unname(survey::SE(fit))^2, sum(w^2 * (1 - 1 / pmax(abs(w), 1)) * held_out^2))
})

test_that("a local polynomial's residuals lose the noise of their predictions", {
  design <- survey::svydesign(~1, weights = ~ I(1 / pi), data = frame)
  working <- working_local_poly(degree = 1, bandwidth = 1, kernel = "gaussian")
  fit <- qma_total(y ~ x1, ~1, design, working, response_known(~p))
  discounted <- vapply(seq_len(nrow(answered)), function(unit) {
    x <- cbind(1, answered$x1[-unit] - answered$x1[unit])
    row <- solve(crossprod(x * dnorm(x[, 2]), x), t(x * dnorm(x[, 2])))[1, ]
    (answered$y[unit] - sum(row * answered$y[-unit])) / sqrt(1 + sum(row^2))
  }, 1)
  responded <- !is.na(frame$y)
  influence <- drop(fitted(fit)) / frame$pi
  influence[responded] <- (answered$y - discounted) / answered$pi + weights(fit)[responded] * discounted
  expect_equal(unname(survey::SE(fit))^2, 300 * var(influence))
})

test_that("domains known for respondents alone get the same discount", {
  frame$all <- ifelse(is.na(frame$y), NA, "yes")
  design <- survey::svydesign(~village, weights = ~ I(1 / pi), data = frame)
  estimate <- function(...) suppressMessages(qma_total(y ~ w1 + kind, ~x2, design, "local_poly", ...))
  expect_equal(unname(survey::SE(estimate(by = ~all))), unname(survey::SE(estimate())))
})
