# Quantiles under the fit's weights, with Woodruff's intervals.
#
# The core gives the variance of the share at or below each quantile. The distribution function turns that share's
# interval into the quantile's.

quantile_recipe <- function(problem, job, weights) {
  domains <- core_domains(job)
  codes <- domains$codes %||% rep(1L, length(weights))
  y <- problem$values[, 1]
  respondents <- split(which(problem$responded), factor(codes[problem$responded], seq_len(domain_count(job))))
  # Under the design's own weights a share that is exactly p rounds as it does in `survey`.
  slack <- if (identical(weights, job$sampled$weights)) 0 else 1e-12
  distributions <- lapply(unname(respondents), function(rows) {
    c(distribution_function(y[rows], weights[rows]), slack = slack)
  })
  quantiles <- lapply(job$statistic$probs, function(p) vapply(distributions, invert_distribution, 0, p))
  below <- lapply(quantiles, function(by_domain) as.double(problem$responded & (y <= by_domain[codes]) %in% TRUE))
  list(way = "weights", wants_units = TRUE, distributions = distributions, quantiles = unlist(quantiles),
       requests = list(new_request(c(below, list("one")), problem$on_frame, domains, "weights")))
}

# Negative weights can make the running share fall. It is replaced by the mean of the least rising function above
# it and the greatest below.
distribution_function <- function(y, weights) {
  if (!isTRUE(sum(weights) > 0)) {
    return(list(values = numeric(), shares = numeric()))
  }
  order <- order(y)
  last <- !duplicated(y[order], fromLast = TRUE)
  running <- cumsum(weights[order])
  shares <- pmin(pmax(running[last] / running[length(running)], 0), 1)
  list(values = y[order][last], shares = (cummax(shares) + rev(cummin(rev(shares)))) / 2)
}

# The least value whose share reaches p, to rounding.
invert_distribution <- function(distribution, p) {
  if (is.na(p) || p < -1e-12 || p > 1 + 1e-12) {
    return(NA_real_)
  }
  distribution$values[findInterval(min(p, 1) - distribution$slack, distribution$shares, left.open = TRUE) + 1]
}

# What a result keeps, so that it can give an interval at any level.
woodruff_parts <- function(job, fits, shares, errors, df) {
  count <- domain_count(job)
  rows <- length(job$statistic$probs) * count
  list(
    distributions = unlist(lapply(fits, function(fit) fit$recipe$distributions), recursive = FALSE),
    which = rep(seq_along(fits) - 1, each = rows) * count + seq_len(count),
    shares = shares, errors = errors, df = rep_len(domain_df(job, df), length(shares))
  )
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

# The degrees of freedom of each domain's own PSUs and strata, which is what `survey::svyby()` gives a quantile.
domain_df <- function(job, df) {
  if (is.null(job$domains) || job$sampled$replicated) {
    return(df)
  }
  design <- job$sampled$design
  if (!inherits(design, "survey.design2")) {
    return(df)
  }
  distinct <- function(groups) {
    codes <- core_domains(job)
    known <- !is.na(job$domains$codes)
    first <- !duplicated(group_codes(groups[job$sampled$rows][known], codes$codes[known]))
    tabulate(codes$codes[known][first], codes$count)
  }
  own <- distinct(design$cluster[[1]]) - distinct(design$strata[[1]])
  ifelse(own > 0, own, df)
}
