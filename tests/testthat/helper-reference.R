# A total and its standard error in plain R, from the formulas of ?qma_variance and none of the package's code.

# A smoother gives its predictions at the rows of `at`, and each respondent's weight in their sum weighted by `by`.
plain_linear <- function(x, y, at, by = numeric(nrow(at))) {
  inverse <- solve(crossprod(x))
  list(fitted = drop(at %*% inverse %*% crossprod(x, y)), weights = drop(x %*% inverse %*% crossprod(at, by)))
}

# Those tied at the edge share the places that are left. `noise` is the sum of each prediction's squared weights.
plain_neighbours <- function(x, y, at, by = numeric(nrow(at)), k = 5) {
  shares <- apply(at, 1, function(point) {
    distance <- colSums((t(x) - point)^2)
    edge <- sort.int(unname(distance), partial = k)[k]
    ((distance < edge) + (distance == edge) * (k - sum(distance < edge)) / sum(distance == edge)) / k
  })
  list(fitted = drop(y %*% shares), weights = drop(shares %*% by), noise = colSums(shares^2))
}

plain_likelihood_effect <- function(z, r, d, p) {
  delta <- function(e) solve(crossprod(z * p * (1 - p), z), colSums(r * d / p * (1 - p) * e * z))
  function(e, responds) -(responds - p) / d * drop(z %*% delta(e))
}

# The probabilities, and the effect of estimating them on a unit that does or doesn't respond, given the residuals.
plain_response <- function(method, z, r, d) {
  if (method == "mle") {
    p <- stats::glm.fit(z, r, family = stats::binomial(), control = list(epsilon = 1e-14))$fitted.values
    return(list(p = p, iota = plain_likelihood_effect(z, r, d, p)))
  }
  odds <- plain_calibration(z, r, d)[r] / d[r] - 1
  p <- stats::plogis(-drop(z %*% qr.solve(z[r, , drop = FALSE], log(odds))))
  slope <- r * d * (1 / p - 1)
  gamma <- function(e) solve(crossprod(z * slope, z), colSums(slope * e * z))
  list(p = p, iota = function(e, responds) (1 - responds / p) * drop(z %*% gamma(e)))
}

# What multiplies each unit's ordinary residual, and its held-out one, after least squares on the respondents' `x`.
# No PSU may have a column to itself.
plain_scales <- function(x, r, design, weights = 1) {
  d <- stats::weights(design)
  root <- sqrt(rep_len(weights, length(d)))
  psu <- as.character(design$cluster[[1]])
  stratum <- as.character(design$strata[[1]])
  decomposition <- qr((root * x)[r, , drop = FALSE])
  # The variances of sum(by * error) and of sum(by * residual), if errors vary inversely to the weights.
  of_errors <- function(by) sum((by / root)[r]^2)
  of_residuals <- function(by) sum(qr.resid(decomposition, (by / root)[r])^2)
  kept <- vapply(unique(psu[r]), function(own) of_residuals(d * (psu == own)) / of_errors(d * (psu == own)), 0)
  stopifnot(kept > 1e-6)
  ordinary <- held_out <- rep(1, length(d))
  for (inside in lapply(unique(stratum[r]), `==`, stratum)) {
    n <- length(unique(psu[inside]))
    rows <- inside & r
    own <- kept[psu[rows]]
    left <- of_residuals(replace(0 * d, rows, d[rows] / sqrt(own))) / of_errors(d * inside)
    is_census <- all(design$fpc$popsize[inside, 1] == n) && !is.null(design$fpc$popsize)
    centring <- if (is_census) 1 else (n - 1) / (n - min(left, 1))
    ordinary[rows] <- sqrt(centring / own)
    held_out[rows] <- sqrt(centring * mean(kept[unique(psu[rows])]))
  }
  list(ordinary = ordinary, held_out = held_out)
}

# What multiplies a respondent's jump, for the leverage that `z` adds to that of `x`. A smoother has no `x`.
plain_overfit <- function(x, z, r, design) {
  alone <- if (is.null(x)) 1 else plain_scales(x, r, design)$ordinary
  pmin(plain_scales(cbind(x, z), r, design)$ordinary / alone, 4)
}

# The variance due to nonresponse, from each respondent's jump d * Delta and its `chance` of responding. `together` is
# the chance that another unit of a sampled PSU is sampled too.
plain_nonresponse <- function(jump, r, p, psu, chance = p, fraction = 1, together = 1) {
  pairs <- function(values) sum(rowsum(values, psu)^2) - sum(values^2)
  root <- ifelse(r, sqrt(1 - chance), 0)
  rho <- if (pairs(root) > 1e-9) min(max(pairs(r - p) / pairs(root), 0), 1) else 0
  own <- ifelse(r, sqrt(fraction) * root * jump, 0)
  sum(own^2) + rho * pairs(sqrt(together) * own)
}

# `fraction` is the sampling fraction that the design's variance takes credit for.
plain_total <- function(formula_y, formula_p, design, fraction, population = NULL, response = "calibration",
                        smoother = plain_linear, holdout = FALSE) {
  data <- design$variables
  d <- stats::weights(design)
  r <- !is.na(data[[all.vars(formula_y)[1]]])
  y <- ifelse(r, data[[all.vars(formula_y)[1]]], 0)
  x <- stats::model.matrix(formula_y[-2], data)
  z <- stats::model.matrix(formula_p, data)
  model <- plain_response(response, z, r, d)
  a <- r * d / model$p
  learn <- function(from, at, by) {
    fit <- smoother(x[from, , drop = FALSE], y[from], at, by)
    list(fitted = fit$fitted, weights = replace(0 * d, from, fit$weights), noise = fit$noise)
  }

  # The estimate is sum(a y) + sum(loading m) over the sample. A frame adds its own predictions, and gives up the
  # sampled units' for their held-out ones.
  on_frame <- !is.null(population)
  loading <- (if (on_frame) holdout else d) - a
  inside <- learn(r, x, if (holdout) rep(-on_frame, length(d)) else loading)
  w <- a + inside$weights
  if (on_frame) w <- w + learn(r, stats::model.matrix(formula_y[-2], population), rep(1, nrow(population)))$weights
  held_out <- noise <- 0 * d
  for (psu in split(seq_along(d), design$cluster[[1]], drop = TRUE)) {
    without <- learn(replace(r, psu, FALSE), x[psu, , drop = FALSE], loading[psu])
    held_out[psu] <- without$fitted
    noise[psu] <- without$noise %||% 0
    if (holdout) w <- w + without$weights
  }

  e <- y - if (holdout) held_out else inside$fitted
  is_linear <- identical(smoother, plain_linear)
  residual <- r * (y - held_out) * if (is_linear) plain_scales(x, r, design)$held_out else 1 / sqrt(1 + noise)
  jump <- w / d * residual + model$iota(e, 1) - model$iota(e, 0)
  overfit <- plain_overfit(if (is_linear) x, z, r, design)
  eta <- (!on_frame) * ifelse(r, y - residual, held_out) + w / d * residual + model$iota(e, r) +
    r * (overfit - 1) * (1 - model$p) * jump
  psu <- design$cluster[[1]]
  of_psus <- if (is.null(design$fpc$popsize)) 1 else design$fpc$sampsize[, 1] / design$fpc$popsize[, 1]
  nonresponse <- plain_nonresponse(d * overfit * jump, r, model$p, psu, if (is_linear) pmin(d / abs(w), 1) else model$p,
                                   fraction, fraction / of_psus)
  c(total = sum(w * y), error = sqrt(drop(stats::vcov(survey::svytotal(eta, design))) + nonresponse))
}
