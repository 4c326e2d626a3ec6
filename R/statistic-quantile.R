# Quantiles under the fit's weights, with Woodruff's intervals.
#
# The core gives the variance of the share at or below each quantile. The distribution function turns that share's
# interval into the quantile's.

#' @rdname statistic_total
#' @export
statistic_quantile <- function(probs = c(0.25, 0.5, 0.75)) {
  if (!is.numeric(probs) || length(probs) == 0 || !isTRUE(all(probs >= 0 & probs <= 1))) {
    abort_argument("probs", "numbers from 0 to 1", probs)
  }
  probs <- unique(as.double(probs))
  new_statistic("quantile", probs = probs, label = "quantiles", by_rank = TRUE, suffixes = as.character(probs))
}

# The least value whose share reaches p, to rounding.
invert_distribution <- function(distribution, p) {
  if (is.na(p) || p < -1e-12 || p > 1 + 1e-12) {
    return(NA_real_)
  }
  distribution$values[findInterval(min(p, 1) - distribution$slack, distribution$shares, left.open = TRUE) + 1]
}

woodruff_limits <- function(woodruff, level) {
  margin <- stats::qt((1 + level) / 2, woodruff$df) * woodruff$errors
  limit <- function(p) as.double(unlist(Map(invert_distribution, woodruff$distributions[woodruff$which], p)))
  cbind(limit(woodruff$shares - margin), limit(woodruff$shares + margin))
}

# As in `survey`, the standard error is the one that the 95% interval implies.
woodruff_errors <- function(woodruff) {
  limits <- woodruff_limits(woodruff, 0.95)
  (limits[, 2] - limits[, 1]) / (2 * stats::qt(0.975, woodruff$df))
}
