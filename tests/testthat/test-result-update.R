test_that("a fit made in a loop keeps its own formula, settings, design and frame", {
  frames <- list(toy_population, transform(toy_population, x1 = x1 + 0.1))
  make <- function(degree, ...) {
    qma_mean(y ~ poly(x1, degree), ~x2, toy_design(toy_sample[-degree, ]), population = frames[[degree]], ...)
  }
  fits <- list()
  for (degree in 1:2) {
    design <- toy_design(toy_sample[-degree, ])
    fits[[degree]] <- qma_mean(y ~ poly(x1, degree), ~x2, design, population = frames[[degree]])
  }
  expect_message(again <- update(fits[[1]], response = "mle"), "`design`", class = "qma_message_changed_argument")
  expect_identical(tidy(again), tidy(make(1, response = "mle")))
  expect_identical(again$call$design, quote(design))
  expect_identical(foreign_parts(again), character())
  expect_identical(tidy(suppressMessages(update(again, . ~ . + g))),
                   tidy(suppressMessages(update(make(1, response = "mle"), y ~ poly(x1, 1) + g))))
  expect_identical(tidy(expect_silent(update(fits[[2]]))), tidy(fits[[2]]))
})

test_that("a fit made in a function or by lapply() can be updated", {
  make <- function(sample, frame, estimator, outcome, model) {
    estimator(reformulate("x1", outcome), ~x2, sample, model, population = frame)
  }
  fit <- make(toy_design(), toy_population, qma_total, "y", working_knn(k = 4))
  expected <- qma_total(y ~ x1, ~x2, toy_design(), working_knn(k = 4), "mle", toy_population)
  expect_identical(tidy(expect_silent(update(fit, response = "mle"))), tidy(expected))
  fits <- lapply(list(y ~ x1, y ~ g), qma_total, ~x2, toy_design(), working_knn(k = 4), population = toy_population)
  expect_identical(tidy(update(fits[[1]], response = "mle")), tidy(expected))
})

test_that("a frame that is gone or has changed is asked for", {
  register <- toy_population
  fit <- qma_total(y ~ x1, ~x2, toy_design(), population = register)
  register$more <- 1
  expect_identical(coef(update(fit)), coef(fit))
  register$x1 <- register$x1 + 0.1
  expect_error(update(fit), "population = ", class = "qma_error_argument")
  rm(register)
  expect_error(update(fit), "population = ", class = "qma_error_argument")
  expect_identical(coef(update(fit, population = toy_population)), coef(fit))
})

test_that("text that picks a frame is kept, and other text is not", {
  frames <- list(own = toy_population, other = toy_population[-1, ])
  fetch <- function(frames, password) frames
  secret <- "open sesame"
  for (name in "own") fit <- qma_total(y ~ x1, ~x2, toy_design(), population = fetch(frames, secret)[[name]])
  name <- "other"
  expect_identical(coef(update(fit)), coef(fit))
  expect_length(grepRaw(secret, serialize(fit, NULL), fixed = TRUE), 0)
  fit <- qma_total(y ~ x1, ~x2, toy_design(), population = toy_population[, c("x1", "x2")])
  expect_identical(coef(update(fit)), coef(fit))
})

test_that("columns added to the design since can be used", {
  design <- toy_design()
  fit <- qma_total(y ~ x1, ~x2, design)
  design <- update(design, square = x1^2)
  expect_identical(coef(expect_silent(update(fit, . ~ . + square))), coef(qma_total(y ~ x1 + square, ~x2, design)))
})

test_that("a result without a record of its arguments is updated from its sample and formulas", {
  fit <- (function(formula, sample) qma_total(formula, ~x2, sample))(y ~ x1, toy_design())
  fit$arguments <- NULL
  expect_identical(tidy(update(fit, response = "mle")), tidy(qma_total(y ~ x1, ~x2, toy_design(), response = "mle")))
})
