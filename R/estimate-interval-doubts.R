# Doubts about the standard errors and intervals.

# Past this skewness of an estimate, a t interval covers under about 92%.
most_skewness <- 0.4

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
  is_skewed <- (abs(shapes$skewness) > most_skewness | is_paired) & shapes$error > 1e-7 * abs(shapes$value)
  is_skewed <- is_skewed & result$variance$df > 5
  skewed <- which(is_skewed & feels_tails(terms, result$job$statistic))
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
    ),
    if (length(skewed) == 0) small_domain_doubt(result, shapes, terms),
    few_respondents_doubt(result)
  )
}

# A share, or a quantile, is the same however far out the largest values lie.
feels_tails <- function(terms, statistic) if (statistic$by_rank) isTRUE(statistic$sums_tails) else terms$range == "free"

# A small domain's own data seldom show its skewness, so the whole sample's is carried over to its number of PSUs.
small_domain_doubt <- function(result, shapes, terms) {
  if (is.null(result$job$domains) || NROW(shapes) == 0) {
    return(NULL)
  }
  is_open <- feels_tails(terms, result$job$statistic) & shapes$error > 1e-7 * abs(shapes$value)
  shrinkage <- (result$variance$df + 1) / (result$df + 1)
  skewness <- rep(abs(shapes$skewness) * is_open, each = domain_count(result$job)) * sqrt(shrinkage)
  small <- which(skewness > most_skewness & shrinkage > 2 & result$se > 0)
  if (length(small) > 0) {
    new_doubt(
      "small_domains",
      sprintf("For an outcome this skewed, too few respondents stand behind %s: %s.",
              count_of(length(small), "estimate"), list_some(quote_name(names(result$estimate)[small]), 3)),
      "Those intervals may be too short. Merge the domains, or publish them with a caution."
    )
  }
}

few_respondents_doubt <- function(result) {
  statistic <- result$job$statistic
  few <- sum(result$respondents < (statistic$least_respondents %||% 0) & result$se > 0, na.rm = TRUE)
  if (few > 0) {
    new_doubt(
      "few_respondents",
      sprintf("Fewer than %s respondents stand behind %s.", statistic$least_respondents, count_of(few, "estimate")),
      sprintf("The %s then comes out low, and its interval too short. Merge domains, or publish it with a caution.",
              statistic$label)
    )
  }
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
