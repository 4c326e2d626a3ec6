# Small awkward problems, each made from its seed: ties, collinearity, extreme weights, tiny strata, few respondents.

pick <- function(...) {
  at <- sample.int(...length(), 1)
  ...elt(at)
}

awkward_frame <- function(size) {
  number <- function() {
    pick(rnorm(size), runif(size), as.double(sample(3, size, TRUE)), exp(rnorm(size, 10, 3)),
         2015 + sample(9, size, TRUE),
         rnorm(size) * 1e-9, rbinom(size, 1, 0.2) * rexp(size), rep(2, size))
  }
  category <- function(levels) factor(sample(letters[seq_len(levels)], size, TRUE, rexp(levels) + 0.2))
  frame <- data.frame(x1 = number(), g = category(pick(1, 2, 2, 3, 5)), area = category(pick(1, 2, 4)),
                      p = runif(size, 0.05, 1), v = rexp(size) + 0.1, m = rnorm(size, 10))
  frame$x2 <- pick(number(), number(), number(), 3 * frame$x1 - 1, frame$x1^2)
  frame$y <- pick(rnorm(size, 10) + rank(frame$x1) / size, rnorm(size), exp(rnorm(size, 8, 3)), rbinom(size, 1, 0.3),
                  rpois(size, 2), rep(pick(0, 7), size), frame$x1, category(3))
  frame
}

awkward_design <- function(data, size) {
  n <- nrow(data)
  data$d <- size / n * pick(1, 1, runif(n, 0.5, 1.5), exp(rnorm(n, 0, 3)), c(1e6, rep(1, n - 1)))
  data$stratum <- sort(rep_len(seq_len(pick(2, max(n %/% 2, 1), max(n %/% 3, 1))), n))
  data$psu <- sample(pick(1, 2, 4, 8), n, TRUE)
  data$size <- stats::ave(data$d, data$stratum, FUN = length) * pick(1, size / n)
  plain <- function() survey::svydesign(~1, weights = ~d, data = data)
  # survey refuses some of these itself.
  tryCatch(suppressWarnings(pick(
    plain(), plain(),
    survey::svydesign(~1, strata = ~stratum, fpc = ~size, data = data),
    survey::svydesign(~psu, weights = ~d, data = data),
    survey::svydesign(~psu, strata = ~ I(stratum %% 2), weights = ~d, nest = TRUE, data = data),
    survey::as.svrepdesign(survey::svydesign(~psu, weights = ~d, data = data)),
    subset(plain(), data$v > 0.5)
  )), error = function(error) plain())
}

awkward_working <- function() {
  holdout <- pick(TRUE, FALSE)
  pick(
    working_linear(), working_linear(pick("none", "design", "adjusted"), pick(NULL, ~v), holdout),
    working_knn(pick(1, 3), pick(TRUE, FALSE), holdout), working_forest(pick(1, 8), NULL, pick(1, 5), holdout),
    working_local_poly(pick(0, 1, 2), bandwidth = pick(NULL, 0.5), weighting = pick("none", "adjusted"),
                       surface = pick("direct", "interpolate"), holdout = holdout),
    working_glm(pick(stats::gaussian(), stats::quasipoisson(), stats::binomial(), stats::Gamma("log"))),
    working_stack("linear", working_knn(2), working_residual_forest(5)), working_known(~m), working_none(),
    working_custom(function(formula, data) mean(data[[all.vars(formula)[1]]]),
                   function(model, newdata) rep(model, nrow(newdata)), folds = 2)
  )
}

awkward_response <- function() {
  link <- pick("logistic", "linear", "raking")
  pick(
    response_calibration(), response_calibration(link, pick("sample", "auto")),
    response_calibration(link, bounds = pick(c(1, 4), c(0.2, 30), c(0, Inf), c(-Inf, 5))),
    response_calibration(link, instruments = ~x2),
    response_mle(pick("logit", "probit", "cloglog"), pick("none", "design")),
    response_knn(pick(1, 3)), response_local_poly(pick(0, 1)), response_forest(5, node_size = 3), response_classes(),
    response_kim_haziza(), response_known(~p), response_none()
  )
}

awkward_case <- function(seed) {
  withr::local_seed(seed)
  n <- pick(2, 5, 12, 30, 30, 60, 60)
  frame <- awkward_frame(3 * n)
  data <- frame[seq_len(n), ]
  responded <- pick(runif(n) < 0.7, runif(n) < 0.7, runif(n) < 0.95, rank(data$x1) > n / 4,
                    seq_len(n) == 1, rep(TRUE, n))
  data$y[!responded] <- NA
  statistic <- pick("qma_total", "qma_total", "qma_total", "qma_mean", "qma_ratio", "qma_quantile")
  arguments <- list(
    formula_y = pick(y ~ x1, y ~ x1 + x2, y ~ x1 + g, y ~ g * x1, y ~ 1, y ~ 0 + x1),
    formula_p = pick(~x1, ~x1, ~ x1 + x2, ~g, ~ g + x2, ~1),
    design = awkward_design(data, 3 * n), working = awkward_working(), response = awkward_response(),
    population = pick(NULL, frame[names(frame) != "y"]), by = pick(NULL, ~area),
    variance = pick("auto", "auto", "linearization", "bootstrap", "jackknife", "none"),
    control = qma_control(threads = 1, seed = seed, replicates = 8, normalize = runif(1) < 0.15, progress = FALSE)
  )
  list(statistic = statistic, arguments = c(arguments, if (statistic == "qma_ratio") list(denominator = ~v)))
}

# A result, or a refusal in the analyst's terms. Any other error or warning is left to the caller.
run_awkward <- function(case, ...) {
  arguments <- case$arguments
  arguments[...names()] <- list(...)
  tryCatch(
    suppressMessages(suppressWarnings(do.call(case$statistic, arguments), classes = "qma_warning"),
                     classes = "qma_message"),
    qma_error = function(error) if (inherits(error, "qma_error_core")) stop(error) else error
  )
}

# The names of the identities that a result breaks.
broken_identities <- function(case, fit) {
  near <- function(a, b, size) isTRUE(all(abs(a - b) <= 1e-6 * size + 1e-300))
  problem <- fit$job$problems[[1]]
  units <- fit$units[[1]]
  weights <- units$weights
  d <- fit$job$sampled$weights
  largest <- max(abs(c(problem$values, units$fitted)), na.rm = TRUE)
  size <- largest * sum(abs(weights %||% units$adjusted) + abs(units$adjusted) + d)
  totals <- function(fit) rowsum(fit$estimate, fit$table$term, reorder = FALSE)[, 1]
  is_total <- case$statistic == "qma_total"
  variances <- fit$spread$variances
  holds <- list(
    finite = all(is.finite(fit$estimate) | !is.na(fit$note)) && all(is.finite(weights)),
    error = fit$spread$method == "none" || all(is.finite(fit$se) | !is.na(fit$note)),
    variance = all(variances >= -1e-12 * pmax(fit$estimate^2, 1), na.rm = TRUE),
    weighted_sum = !is_total || is.null(weights) || near(totals(fit), colSums(weights * problem$values), size),
    domains = !is_total || is.null(case$arguments$by) ||
      near(totals(fit), run_awkward(case, by = NULL, variance = "none")$estimate, size)
  )
  if (problem$response$method == "calibration" && fit$job$response$name == "calibration") {
    z <- function(data) stats::model.matrix(stats::update(case$arguments$formula_p, ~ . - g), data)
    sampled <- z(case$arguments$design$variables[fit$job$sampled$rows, ])
    wanted <- if (is.null(problem$response$totals)) colSums(d * sampled) else colSums(z(case$arguments$population))
    holds$calibrated <- near(colSums(units$adjusted * sampled), wanted,
                             colSums(abs(sampled) * (d + abs(units$adjusted))))
  }
  utils::capture.output(print(fit), stats::confint(fit), stats::vcov(fit), as.data.frame(fit))
  names(holds)[!unlist(holds)]
}
