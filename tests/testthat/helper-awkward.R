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

# A model is its constructor's name and arguments, so that awkward_faults() can read it too.
awkward_working <- function() {
  holdout <- pick(TRUE, FALSE)
  pick(
    list("linear"), list("linear", weighting = pick("none", "design", "adjusted"), variance = pick(NULL, ~v),
                         holdout = holdout),
    list("knn", k = pick(1, 3), scale = pick(TRUE, FALSE), holdout = holdout),
    list("forest", trees = pick(1, 8), node_size = pick(1, 5), holdout = holdout),
    list("local_poly", bandwidth = pick(NULL, 0.5), degree = pick(0, 1, 2), weighting = pick("none", "adjusted"),
         surface = pick("direct", "interpolate"), holdout = holdout),
    list("glm", family = pick(stats::gaussian(), stats::quasipoisson(), stats::binomial(), stats::Gamma("log"))),
    list("stack", "linear", working_knn(2), working_residual_forest(5)), list("known", ~m), list("none"),
    list("custom", function(formula, data) mean(data[[all.vars(formula)[1]]]),
         function(model, newdata) rep(model, nrow(newdata)), folds = 2)
  )
}

awkward_response <- function() {
  link <- pick("logistic", "linear", "raking")
  pick(
    list("calibration"), list("calibration", link = link, to = pick("sample", "auto")),
    list("calibration", link = link, bounds = pick(c(1, 4), c(0.2, 30), c(0, Inf), c(-Inf, 5))),
    list("calibration", link = link, instruments = ~x2),
    list("mle", link = pick("logit", "probit", "cloglog"), weighting = pick("none", "design")),
    list("knn", k = pick(1, 3)), list("local_poly", degree = pick(0, 1)), list("forest", trees = 5, node_size = 3),
    list("classes"), list("kim_haziza"), list("known", ~p), list("none")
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
  case <- list(
    statistic = pick("qma_total", "qma_total", "qma_total", "qma_mean", "qma_ratio", "qma_quantile"),
    formula_y = pick(y ~ x1, y ~ x1 + x2, y ~ x1 + g, y ~ g * x1, y ~ 1, y ~ 0 + x1),
    formula_p = pick(~x1, ~x1, ~ x1 + x2, ~g, ~ g + x2, ~1),
    design = awkward_design(data, 3 * n), working = awkward_working(), response = awkward_response(),
    population = pick(NULL, frame[names(frame) != "y"]), by = pick(NULL, ~area),
    variance = pick("auto", "auto", "linearization", "bootstrap", "jackknife", "none"),
    normalize = runif(1) < 0.15, seed = seed
  )
  c(case, list(data = case$design$variables, d = as.vector(stats::weights(case$design, "sampling"))))
}

# A result, or a refusal in the analyst's terms. Any other error or warning is left to the caller.
run_awkward <- function(case, ...) {
  case[...names()] <- list(...)
  model <- function(role) do.call(paste0(role, "_", case[[role]][[1]]), case[[role]][-1])
  control <- qma_control(threads = 1, seed = case$seed, replicates = 8, normalize = case$normalize, progress = FALSE)
  arguments <- c(case[c("formula_y", "formula_p", "design", "population", "by", "variance")],
                 list(working = model("working"), response = model("response"), control = control),
                 if (case$statistic == "qma_ratio") list(denominator = ~v))
  tryCatch(hushed(do.call(case$statistic, arguments)), qma_error = identity)
}

# The names of the identities that a result breaks.
broken_identities <- function(case, fit) {
  table <- as.data.frame(fit)
  excused <- !is.na(table[["note"]] %||% NA)
  variances <- diag(stats::vcov(fit))
  utils::capture.output(print(fit), stats::confint(fit))
  holds <- c(
    finite = all(is.finite(table$estimate) | excused),
    error = case$variance == "none" || all(is.finite(table$std.error) | excused),
    variance = all(variances >= -1e-12 * pmax(table$estimate^2, 1), na.rm = TRUE),
    total_identities(case, fit)
  )
  names(holds)[!holds]
}

# Every statistic is held against the overall total, and the total against its definition.
total_identities <- function(case, fit) {
  is_total <- case$statistic == "qma_total" && is.null(case$by)
  total <- if (is_total) fit else run_awkward(case, statistic = "qma_total", by = NULL, variance = "none")
  d <- case$d
  r <- !is.na(case$data$y)
  y <- outcome_columns(case$data$y)
  m <- as.matrix(stats::fitted(total))
  a <- ifelse(r, d / stats::fitted(total, "response"), 0)
  if (case$normalize) a <- a * sum(d) / sum(a)
  # No weights on a constant outcome can give both the size and what known predictions add.
  has_weights <- switch(case$working[[1]], glm = , custom = FALSE, known = any(y != y[1]), TRUE)
  w <- if (has_weights) stats::weights(total)
  size <- max(abs(c(y, m)), na.rm = TRUE) * sum(abs(w %||% a) + abs(a) + d)
  by_definition <- colSums(d * m) + colSums(a[r] * (y - m[r, , drop = FALSE]))
  if (case$working[[1]] == "glm" && is.factor(case$data$y)) {
    by_definition <- by_definition + (sum(d) - sum(by_definition)) / ncol(y)
  }
  c(
    definition = !is.null(case$population) || is_near(stats::coef(total), by_definition, size),
    weighted_sum = is.null(w) || is_near(stats::coef(total), colSums(w[r] * y), size),
    statistic_identities(case, fit, stats::coef(total), w, size),
    weight_identities(case, r, a, w)
  )
}

statistic_identities <- function(case, fit, total, w, size) {
  estimates <- stats::coef(fit)
  switch(case$statistic,
    qma_total = c(domains = is_near(rowsum(estimates, as.data.frame(fit)$term, reorder = FALSE), total, size)),
    qma_mean = c(mean = !is.null(case$by) || is.null(w) || is_near(estimates * sum(w), total, size)),
    qma_quantile = c(quantile = all(estimates %in% c(case$data$y, NA)))
  )
}

weight_identities <- function(case, r, a, w) {
  meets <- function(weights, formula, to_frame) {
    columns <- plain_columns_of(formula, case$data[r, ])
    wanted <- if (to_frame) columns(case$population) else case$d * columns(case$data)
    terms <- weights[r] * columns(case$data[r, ])
    is_near(colSums(terms), colSums(wanted), colSums(abs(terms)) + colSums(abs(wanted)))
  }
  to_frame <- calibrates_to_frame(case, r)
  calibrates <- case$response[[1]] %in% c("calibration", "classes") && !case$normalize &&
    !(to_frame && length(calibration_faults(case, r, to_frame)) > 0)
  limits <- factor_limits(case$response)
  c(
    calibrated = !calibrates || (all(r) && !to_frame) || meets(a, response_terms(case), to_frame),
    bounded = !calibrates || all(a[r] / case$d[r] > limits[1] - 1e-9 & a[r] / case$d[r] < limits[2] + 1e-9),
    reproduced = case$working[[1]] != "linear" || meets(w, case$formula_y, !is.null(case$population))
  )
}

is_near <- function(a, b, size) length(a) == length(b) && isTRUE(all(abs(a - b) <= 1e-6 * size + 1e-300))

# The respondents' outcomes, with a column for each level of a factor.
outcome_columns <- function(y) {
  y <- y[!is.na(y)]
  if (is.factor(y)) outer(y, levels(y), `==`) + 0 else cbind(y)
}
