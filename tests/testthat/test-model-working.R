s <- toy_sample
r <- s$r

# Each row's prediction from a fit to the respondents outside its PSU.
brute_held_out <- function(data, psu, predict_from) {
  by_psu <- lapply(split(seq_len(nrow(data)), psu), function(rows) {
    predict_from(data[setdiff(which(data$r), rows), ], data[rows, ])
  })
  unsplit(by_psu, psu)
}

test_that("the linear model equals lm(), under each weighting", {
  formula <- y ~ x1 * g + poly(x2, 2)
  a <- s$d / s$p
  weights <- list(none = rep(1, nrow(s)), design = s$d, adjusted = a)
  for (weighting in names(weights)) {
    s$case <- weights[[weighting]] / s$x1
    model <- lm(formula, s, weights = case)
    fit <- toy_fit(formula, working = working_linear(weighting, ~x1), response = response_known(~p),
                   population = toy_population)
    expect_close(fitted(fit), predict(model, s))
    expect_close(coef(fit), sum(predict(model, toy_population)) + sum((a * (s$y - predict(model, s)))[r]))
  }
})

test_that("neighbours equal FNN's", {
  skip_if_not_installed("FNN")
  x <- as.matrix(s[c("x1", "x2")])
  expect_close(fitted(toy_fit(working = working_knn(4, FALSE, FALSE))), FNN::knn.reg(x[r, ], x, s$y[r], k = 4)$pred)
  x <- scale(x, scale = apply(x[r, ], 2, sd))
  expect_close(fitted(toy_fit(working = working_knn(4, holdout = FALSE))), FNN::knn.reg(x[r, ], x, s$y[r], k = 4)$pred)
  expect_close(fitted(toy_fit(response = response_knn(20, FALSE)), "response"),
               FNN::knn.reg(s[c("x1", "x2")], s[c("x1", "x2")], r + 0, k = 20)$pred)
})

test_that("local polynomials equal loess() on its direct surface", {
  for (degree in 0:2) {
    for (span in c(0.4, 0.75, 1.5)) {
      model <- loess(y ~ x1 + x2, s, degree = degree, span = span, surface = "direct", statistics = "none")
      fit <- toy_fit(working = working_local_poly(degree, span, holdout = FALSE), response = "none",
                     population = toy_population)
      expect_close(fitted(fit), predict(model, s))
      expect_close(coef(fit), sum(predict(model, toy_population)) + sum(s$d[r] * residuals(model)))
    }
  }
  smoothed <- fitted(loess(r + 0 ~ x1 + x2, s, weights = d, degree = 1, surface = "direct"))
  expect_close(fitted(toy_fit(response = response_local_poly(weighting = "design")), "response"),
               pmin(pmax(smoothed, 0.01), 1))
})

test_that("a bandwidth gives kernel-weighted least squares, of any degree in one variable", {
  kernels <- list(tricube = function(u) pmax(1 - abs(u)^3, 0)^3, epanechnikov = function(u) pmax(1 - u^2, 0),
                  gaussian = dnorm)
  for (kernel in names(kernels)) {
    expected <- vapply(s$x1, function(at) {
      lm.wfit(outer(s$x1[r] - at, 0:3, `^`), s$y[r], kernels[[kernel]]((s$x1[r] - at) / 1.5))$coefficients[1]
    }, 0)
    fit <- toy_fit(y ~ x1, working = working_local_poly(3, bandwidth = 1.5, kernel = kernel, holdout = FALSE))
    expect_close(fitted(fit), expected, 1e-7)
  }
})

test_that("a local polynomial takes categories, whose totals its weights then meet", {
  fit <- toy_fit(y ~ x1 + g, working = "local_poly", population = toy_population)
  expect_close(colSums(weights(fit) * model.matrix(~ g + I(x1^2), s)),
               colSums(model.matrix(~ g + I(x1^2), toy_population)))
  expect_close(sum(weights(fit) * s$y, na.rm = TRUE), coef(fit))
  expect_close(coef(toy_fit(y ~ g, working = "local_poly")),
               coef(toy_fit(y ~ g, working = working_linear(holdout = TRUE))))
})

test_that("the forest's out-of-bag error is within 5% of ranger's", {
  skip_if_not_installed("ranger")
  data <- api_data$apipop[seq(1, 6194, by = 4), c("api00", "meals", "ell", "col.grad", "api.stu", "hsg", "stype")]
  design <- survey::svydesign(~1, weights = rep(4, nrow(data)), data = data)
  fit <- qma_total(api00 ~ ., ~1, design, "forest", control = seeded())
  peer <- ranger::ranger(api00 ~ ., data, mtry = 2, min.node.size = 5, respect.unordered.factors = "partition",
                         seed = 1, num.threads = 2)
  expect_equal(mean(residuals(fit)^2), peer$prediction.error, tolerance = 0.05)
})

test_that("held-out predictions equal refits without the unit, or without its cluster", {
  skip_if_not_installed("FNN")
  models <- list(
    list(y ~ x1 + g, working_linear(holdout = TRUE), function(from, to) predict(lm(y ~ x1 + g, from), to)),
    list(y ~ x1 + x2, working_knn(3, FALSE),
         function(from, to) FNN::knn.reg(from[c("x1", "x2")], to[c("x1", "x2")], from$y, k = 3)$pred),
    list(y ~ x1 + x2, working_local_poly(),
         function(from, to) predict(loess(y ~ x1 + x2, from, surface = "direct"), to))
  )
  for (design in list(toy_design(), toy_clusters())) {
    data <- design$variables
    for (model in models) {
      fit <- toy_fit(model[[1]], design = design, working = model[[2]], response = response_known(~p),
                     population = toy_population)
      held_out <- brute_held_out(data, design$cluster[[1]], model[[3]])
      expect_close(fitted(fit), held_out)
      on_frame <- sum(model[[3]](data[data$r, ], toy_population)) + sum(held_out - model[[3]](data[data$r, ], data))
      expect_close(coef(fit), on_frame + sum(data$d * (data$y - held_out) / data$p, na.rm = TRUE))
    }
  }
})

test_that("holding out a category's only respondent fits without its column", {
  lone <- which(r)[5]
  s$rare <- as.double(seq_len(nrow(s)) == lone)
  fit <- toy_fit(y ~ x1 + rare, design = toy_design(s), working = working_linear(holdout = TRUE))
  expect_close(fitted(fit)[lone], predict(lm(y ~ x1, s[-lone, ]), s[lone, ]))
  expect_close(colSums(weights(fit) * s[c("x1", "y")], na.rm = TRUE), c(sum(s$d * s$x1), coef(fit)))
})

test_that("generalised linear models equal glm(), and have no weights", {
  s$count <- round(s$y / 4)
  cases <- list(list(high ~ x1 + g, binomial()), list(high ~ x1, binomial("cloglog")), list(count ~ x1 + g, poisson()),
                list(y ~ x1 + x2, Gamma("log")), list(y ~ x1, Gamma()), list(y ~ x1, gaussian("log")))
  for (case in cases) {
    model <- glm(case[[1]], case[[2]], s, epsilon = 1e-14)
    fit <- toy_fit(case[[1]], design = toy_design(s), working = working_glm(case[[2]]), response = response_known(~p),
                   population = toy_population)
    expect_close(fitted(fit), predict(model, s, type = "response"), 1e-7)
    expect_close(coef(fit), sum(predict(model, toy_population, type = "response")) +
                   sum((s$d / s$p)[r] * residuals(model, "response")), 1e-7)
  }
  expect_error(weights(fit), class = "qma_error_no_weights")
  expect_error(toy_fit(working = "glm"), "from 0 to 1", class = "qma_error_outcome")
  expect_error(toy_fit(working = working_glm(poisson), statistic = qma_quantile), class = "qma_error_no_weights")
})

test_that("a generalised linear model with the identity link has the linear model's variance", {
  for (population in list(NULL, toy_population)) {
    fit <- function(working) toy_fit(design = toy_clusters(), working = working, population = population, by = ~g)
    expect_close(vcov(fit(working_glm(gaussian()))), vcov(fit("linear")))
  }
})

test_that("a stack minimises the variance under the design, and prints its shares", {
  members <- list(working_linear(), working_knn(), working_knn(20))
  for (population in list(NULL, toy_population)) {
    fits <- lapply(members, function(member) toy_fit(working = member, population = population))
    stack <- toy_fit(working = do.call(working_stack, members), population = population)
    shares <- qr.solve(vapply(fits, fitted, s$d), fitted(stack))
    expect_close(c(sum(shares), sum(abs(shares))), c(1, 1))
    expect_close(coef(stack), sum(shares * vapply(fits, coef, 0)))

    p <- fitted(stack, "response")
    x <- model.matrix(~ x1 + x2, s)
    iota <- plain_response("calibration", x, r, s$d)$iota
    # For each member, terms whose squares add up to the part of its variance that counts.
    terms <- mapply(function(fit, scales, overfit) {
      e <- ifelse(r, residuals(fit), 0)
      own <- ifelse(r, weights(fit) * scales * residuals(fit, holdout = TRUE), 0)
      jump <- r * (own + s$d * (iota(e, 1) - iota(e, 0)))
      if (is.null(population)) return(sqrt(1 - p) * overfit * jump)
      influence <- own + s$d * iota(e, r) + (overfit - 1) * (1 - p) * jump
      c(sqrt(1 - 1 / s$d) * (influence - ave(influence, s$area)), sqrt((1 - p) / s$d) * overfit * jump)
    }, fits, list(plain_scales(x, r, toy_design())$held_out, 1 / sqrt(1 + 1 / 5), 1 / sqrt(1 + 1 / 20)),
    lapply(list(x, NULL, NULL), plain_overfit, x, r, toy_design()))
    loss <- function(shares) sum((terms %*% shares)^2)
    grid <- subset(expand.grid(first = 0:40, second = 0:40), first + second <= 40)
    expect_lte(loss(shares), min(apply(cbind(grid, 40 - rowSums(grid)) / 40, 1, loss)) * (1 + 1e-9))
  }
  expect_output(print(stack), sprintf("%.1f%% linear", 100 * shares[1]), fixed = TRUE)
  expect_error(weights(toy_fit(working = working_stack("linear", working_glm(poisson)))),
               class = "qma_error_no_weights")
})

test_that("a forest on the linear model's residuals extrapolates, and a plain forest doesn't", {
  design <- toy_design(transform(s, y = ifelse(x1 < 3.5, whole, NA)))
  error <- function(working) {
    fit <- toy_fit(design = design, working = working, response = "none", population = toy_population)
    abs(coef(fit) / sum(toy_population$whole) - 1)
  }
  expect_lt(error("residual_forest"), error("forest") / 2)
})

test_that("a log link's held-out predictions stay finite in size where one unit has all the leverage", {
  withr::local_seed(1)
  data <- data.frame(x = c(rexp(199), 400), d = 5)
  data$y <- replace(rpois(200, exp(1 + pmin(data$x, 3))), seq(1, 199, by = 4), NA)
  error <- function(variance) {
    design <- survey::svydesign(~1, weights = ~d, data = data)
    survey::SE(toy_fit(y ~ x, ~1, design, working_glm(poisson), variance = variance))
  }
  expect_equal(error("linearization"), error("jackknife"), tolerance = 0.25)
})
