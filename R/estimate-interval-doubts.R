# Doubts about the standard errors and intervals.

interval_doubts <- function(result, shapes, support, terms) {
  if (result$variance$method == "none") {
    thin <- sum(result$respondents < 2 & !support$is_known)
    return(list(if (thin > 0) thin_doubt(thin)))
  }
  thin <- sum((support$respondents == 0 | support$psus == 1) & is.na(result$se))
  negative <- sum(grepl("negative variance", result$note))
  # The two PSUs of one stratum balance each other, however far they outweigh the rest.
  has_pairs <- result$variance$df >= 30 && result$variance$df <= 0.6 * max(result$job$sampled$psu)
  is_paired <- has_pairs & abs(shapes$skewness) < 0.1 & shapes$largest > 0.25
  is_skewed <- (abs(shapes$skewness) > 0.4 | is_paired) & shapes$error > 1e-7 * abs(shapes$value)
  is_skewed <- is_skewed & result$variance$df > 5
  skewed <- which(is_skewed & terms$range == "free" & !result$job$statistic$by_rank)
  effective <- psu_balance(result$job$sampled)
  list(
    if (thin > 0) thin_doubt(thin),
    if (negative > 0) new_doubt(
      "negative_variance",
      sprintf("The design's formula gives a negative variance for %s.", count_of(negative, "estimate")),
      "Make the design with `variance = \"YG\"` or `pps = \"brewer\"`, or use `variance = \"bootstrap\"`."
    ),
    if (!is.null(effective)) new_doubt(
      "dominant_psus",
      sprintf("A few primary sampling units dwarf the rest: the %s count for about %.0f.",
              format_count(max(result$job$sampled$psu)), effective),
      sprintf("The intervals are too short. Publish those of `confint(fit, df = %.0f)`, and %s.", max(effective, 2),
              "take the largest with certainty next time")
    ),
    if (length(skewed) > 0) new_doubt(
      "skewed_estimate",
      sprintf("A few units make up the variance of %s: the largest has %s of it.",
              list_some(quote_name(terms$name[skewed])), as_percent(max(shapes$largest[skewed]))),
      "The interval may be too short. Check their values and weights, and look for what predicts them."
    )
  )
}

thin_doubt <- function(count) {
  new_doubt(
    "thin_domains",
    sprintf("Fewer than two primary sampling units with a respondent stand behind %s.", count_of(count, "estimate")),
    "Merge those domains with others, or withhold them."
  )
}

# Satterthwaite's count of the PSUs by their sizes, if it is a small part of their number.
psu_balance <- function(sampled) {
  if (max(sampled$psu) == length(sampled$psu)) {
    return(NULL)
  }
  variances <- group_sum(sampled$weights * sqrt(1 - sampled$fraction), sampled$psu)^2
  effective <- sum(variances)^2 / sum(variances^2)
  if (isTRUE(effective < min(10, sum(variances > 0) / 4))) effective
}

# A quantile that sits in a heap of equal values stays there, or jumps to the next.
heaping_doubt <- function(problem, job) {
  if (!isTRUE(job$statistic$cuts)) {
    return(NULL)
  }
  y <- problem$values[problem$responded]
  quantiles <- stats::quantile(y, job$statistic$probs, names = FALSE, type = 1)
  tied <- max(vapply(quantiles, function(value) sum(y == value), 1))
  if (tied > 3 * sqrt(length(y))) {
    new_doubt(
      "heaped_values",
      sprintf("%s of the respondents have one and the same value, at a quantile that the %s depends on.",
              as_percent(tied / length(y)), job$statistic$label),
      "The standard error may be several times too small. Spread banded or rounded values over their bands first."
    )
  }
}
