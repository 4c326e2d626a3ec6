s <- toy_sample
r <- s$r

test_that("the linearised variance equals its formula, for calibration and for likelihood", {
  x <- model.matrix(~ x1 + g, s)
  z <- model.matrix(~x2, s)
  model <- lm(y ~ x1 + g, s)
  e <- replace(0 * s$d, r, residuals(model))
  held_out <- replace(e, r, e[r] / (1 - hatvalues(model)))
  held_out <- held_out * plain_scales(x, r, toy_design())$held_out
  overfit <- plain_overfit(x, z, r, toy_design())
  for (response in c("calibration", "mle")) {
    for (population in list(NULL, toy_population)) {
      fit <- toy_fit(y ~ x1 + g, ~x2, response = response, population = population)
      p <- fitted(fit, "response")
      odds <- r * s$d * (1 / p - 1)
      effect <- if (response == "calibration") {
        slope <- drop(z %*% solve(crossprod(z * odds, z), colSums(odds * e * z)))
        function(responded) (1 - responded / p) * slope
      } else {
        slope <- drop(z %*% solve(crossprod(z * p * (1 - p), z), colSums(odds * e * z)))
        function(responded) -(responded - p) * slope / s$d
      }
      own <- weights(fit) / s$d * held_out
      eta <- own + effect(r) + if (is.null(population)) predict(model, s) + e - held_out else 0
      jump <- own + effect(1) - effect(0)
      eta <- eta + r * (overfit - 1) * (1 - p) * jump
      jump <- overfit * jump
      implied <- pmin(s$d / abs(weights(fit)), 1)
      expect_close(vcov(fit), vcov(survey::svytotal(eta, toy_design())) + sum((s$d * (1 - implied) * jump^2)[r]))
    }
  }
})

test_that("every parametric model's linearisation agrees with its jackknife in a large sample", {
  skip_if_quick()
  withr::local_seed(1)
  frame <- toy_population[sample(600, 6000, TRUE), c("x1", "x2", "g", "p")]
  data <- transform(frame[1:3000, ], d = rep(c(1.5, 2.5), 1500), psu = rep(1:150, each = 20))
  data$y <- ifelse(runif(3000) < data$p, 5 + data$x1^2 + 2 * data$x2 + rnorm(3000), NA)
  data$high <- data$y + rnorm(3000, 0, 3) > 15
  design <- survey::svydesign(~psu, weights = ~d, data = data)
  cases <- c(
    lapply(response_gallery()[1:8], function(response) list(y ~ g, response = response, population = frame)),
    list(
      list(y ~ g, response = response_calibration("raking", "population", c(1.1, 2.1)), population = frame),
      list(y ~ x2, ~g, response = "classes"),
      list(y ~ x1, ~x2, response = "kim_haziza"),
      list(high ~ x1, ~x2, working = "glm", response = "kim_haziza"),
      list(high ~ x2 + g, working = working_glm(binomial("probit")), population = frame),
      list(y ~ 1, ~x2, working = "none", response = "mle", control = seeded(normalize = TRUE)),
      list(y ~ 1, working = "none", response = response_known(~p), control = seeded(normalize = TRUE), by = ~g),
      list(y ~ x1, by = ~ I(y > 12), population = frame, statistic = qma_mean),
      list(y ~ x1, by = ~ I(psu %% 2), population = frame),
      list(high ~ x1, by = ~ I(psu %% 2), working = "glm", population = frame)
    )
  )
  for (position in seq_along(cases)) {
    error <- function(variance) {
      survey::SE(do.call(toy_fit, c(cases[[position]], list(design = design, variance = variance))))
    }
    expect_close(error("jackknife") / error("linearization"), 1 + 0 * error("linearization"), 0.03,
                 paste("case", position))
  }
})

test_that("outcomes' nonresponse errors are correlated as far as they go missing together", {
  data <- withr::with_seed(1, data.frame(value = rnorm(4000), first = runif(4000) < 0.6, second = runif(4000) < 0.6,
                                         p = 0.6))
  data <- transform(data, a = ifelse(first, value, NA), same = ifelse(first, value, NA),
                    apart = ifelse(second, value, NA))
  census <- survey::svydesign(~1, fpc = rep(4000, 4000), data = data)
  fit <- function(formula) qma_total(formula, ~1, census, "none", response_known(~p))
  joint <- vcov(fit(a + same + apart + value ~ 1))
  expect_close(joint[1, 1:2], rep(vcov(fit(a ~ 1)), 2))
  expect_close(joint[3, 3], vcov(fit(apart ~ 1)))
  expect_lt(abs(cov2cor(joint)[1, 3]), 0.05)
})

test_that("without a response model, a census takes its probabilities from the weights", {
  census <- survey::svydesign(~1, fpc = rep(600, 600), data = toy_population)
  fit <- toy_fit(y ~ 1, ~1, census, response = "none")
  y <- toy_population$y[toy_population$r]
  expect_close(vcov(fit), 600^2 * (1 - length(y) / 600) * var(y) / length(y))
})

test_that("no variance is computed when none is asked for", {
  fit <- toy_fit(variance = "none", by = ~g)
  expect_identical(coef(fit), coef(toy_fit(by = ~g)))
  expect_true(all(is.na(c(survey::SE(fit), vcov(fit), confint(fit)))))
})
