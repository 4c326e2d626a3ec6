# A total and its standard error in plain R, from the formulas of ?qma_variance and none of the package's code.

# A smoother gives its predictions at the rows of `at`, and each respondent's weight in their sum weighted by `by`.
plain_linear <- function(x, y, at, by = numeric(nrow(at))) {
  inverse <- solve(crossprod(x))
  list(fitted = drop(at %*% inverse %*% crossprod(x, y)), weights = drop(x %*% inverse %*% crossprod(at, by)))
}

# Five neighbours. Those tied at the edge share the places that are left.
plain_neighbours <- function(x, y, at, by = numeric(nrow(at))) {
  shares <- apply(at, 1, function(point) {
    distance <- colSums((t(x) - point)^2)
    edge <- sort.int(unname(distance), partial = 5)[5]
    ((distance < edge) + (distance == edge) * (5 - sum(distance < edge)) / sum(distance == edge)) / 5
  })
  list(fitted = drop(y %*% shares), weights = drop(shares %*% by))
}

# The probabilities, and the effect of estimating them on a unit that does or doesn't respond, given the residuals.
plain_response <- function(method, z, r, d) {
  if (method == "mle") {
    p <- stats::glm.fit(z, r, family = stats::binomial(), control = list(epsilon = 1e-14))$fitted.values
    delta <- function(e) solve(crossprod(z * p * (1 - p), z), colSums(r * d / p * (1 - p) * e * z))
    return(list(p = p, iota = function(e, responds) -(responds - p) / d * drop(z %*% delta(e))))
  }
  p <- ifelse(r, d / plain_calibration(z, r, d), 1)
  slope <- r * d * (1 / p - 1)
  gamma <- function(e) solve(crossprod(z * slope, z), colSums(slope * e * z))
  list(p = p, iota = function(e, responds) (1 - responds / p) * drop(z %*% gamma(e)))
}

# `fraction` is the sampling fraction that the design's variance takes credit for.
plain_total <- function(formula_y, formula_p, design, fraction, population = NULL, response = "calibration",
                        smoother = plain_linear, holdout = FALSE) {
  data <- design$variables
  d <- stats::weights(design)
  r <- !is.na(data[[all.vars(formula_y)[1]]])
  y <- ifelse(r, data[[all.vars(formula_y)[1]]], 0)
  x <- stats::model.matrix(formula_y[-2], data)
  model <- plain_response(response, stats::model.matrix(formula_p, data), r, d)
  a <- r * d / model$p
  learn <- function(from, at, by) {
    fit <- smoother(x[from, , drop = FALSE], y[from], at, by)
    list(fitted = fit$fitted, weights = replace(0 * d, from, fit$weights))
  }

  # The estimate is sum(a y) + sum(loading m) over the sample. A frame adds its own predictions, and gives up the
  # sampled units' for their held-out ones.
  on_frame <- !is.null(population)
  loading <- (if (on_frame) holdout else d) - a
  inside <- learn(r, x, if (holdout) rep(-on_frame, length(d)) else loading)
  w <- a + inside$weights
  if (on_frame) w <- w + learn(r, stats::model.matrix(formula_y[-2], population), rep(1, nrow(population)))$weights
  held_out <- 0 * d
  for (psu in split(seq_along(d), design$cluster[[1]], drop = TRUE)) {
    without <- learn(replace(r, psu, FALSE), x[psu, , drop = FALSE], loading[psu])
    held_out[psu] <- without$fitted
    if (holdout) w <- w + without$weights
  }

  e <- y - if (holdout) held_out else inside$fitted
  eta <- function(responds) (!on_frame) * held_out + responds * w / d * (y - held_out) + model$iota(e, responds)
  p <- if (identical(smoother, plain_linear)) pmin(d / abs(w), 1) else model$p
  nonresponse <- sum((fraction * d^2 * (1 - p) * (eta(1) - eta(0))^2)[r])
  c(total = sum(w * y), error = sqrt(drop(stats::vcov(survey::svytotal(eta(r), design))) + nonresponse))
}
