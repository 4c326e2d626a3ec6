# A result's doubts and notes, a row for each.

# `shapes` has a row for each term over all domains together, and `support` one for each estimate.
find_doubts <- function(result, shapes, support, more) {
  job <- result$job
  terms <- term_table(job)
  shared <- memo(function(key) list(c(merging_doubts(key), probability_doubts(key, key$units, job))))
  by_outcome <- Map(function(problem, units, position) {
    key <- c(problem[c("responded", "x", "z")], list(units = units[c("probabilities", "weights", "floored")]))
    term <- Position(function(used) used[1] == position, terms$uses)
    overall <- if (nrow(shapes) > 0 && !is.na(term)) lapply(shapes, `[`, term)
    doubts <- c(shared(key)[[1]], Filter(Negate(is.null), list(
      extrapolation_doubt(problem, units, job, overall), quantile_doubt(problem, units, job),
      size_bias_doubt(problem, units, job, overall), heaping_doubt(problem, job)
    )))
    if (length(job$problems) == 1) doubts else lapply(doubts, name_outcome, problem$name)
  }, job$problems, result$units, seq_along(job$problems))
  doubts <- Filter(Negate(is.null), c(
    size_doubts(job), unlist(by_outcome, recursive = FALSE), more, list(holdout_doubt(job)),
    table_doubts(result, terms), interval_doubts(result, shapes, support, terms), replicate_doubts(result)
  ))
  doubt_table(c(job$sampled$chain$doubts, doubts))
}

# Weights that are calibrated to the population may fall short of it.
size_doubts <- function(job, calibrations = lapply(job$problems, function(problem) problem$response$totals)) {
  gap <- unexplained_size(job)
  if (gap == 0 || (gap < 0 && all(lengths(calibrations) > 0))) {
    return(list())
  }
  source <- if (is.null(job$population$counted_in)) "" else paste(" by the counts of", job$population$counted_in)
  is_short <- job$population$kind != "totals" && job$population$size < length(job$sampled$rows)
  list(new_doubt(
    "population_size",
    sprintf("The population has %s units%s, but the design's weights add up to %s, further off than sampling explains.",
            format_count(job$population$size), source, format_count(round(sum(job$sampled$weights)))),
    paste(c("Check that both cover the same units:",
            "cut `population` to match any subset, and keep nonrespondents in the design.",
            if (is_short) "If its rows are cells, give it as a data frame whose counts are named `Freq`."),
          collapse = " ")
  ))
}

merging_doubts <- function(problem) {
  texts <- unique(unlist(lapply(c(problem$x, problem$z), `[[`, "merged"), use.names = FALSE))
  lapply(texts, new_doubt, cause = "merged_levels",
         advice = "If another category is more like it, merge the two yourself.")
}

probability_doubts <- function(problem, units, job) {
  floor <- job$control$min_probability
  # Most fits have no probability to look into.
  p <- units$probabilities
  p <- if (min(p, na.rm = TRUE) < floor || max(p, na.rm = TRUE) > 1 + 1e-8) p[problem$responded]
  low <- sum(p > 0 & p < floor)
  hopeless <- if (!is.null(p)) units$probabilities[!problem$responded]
  hopeless <- sum(hopeless > 0 & hopeless < floor, na.rm = TRUE)
  negative <- if (min(units$weights, 0) < 0) sum(units$weights < -1e-9 * job$sampled$weights) else 0
  invalid <- sum(p <= 0 | p > 1 + 1e-8)
  Filter(Negate(is.null), list(
    if (low > 0) new_doubt(
      "small_probabilities",
      sprintf("%s had a response probability below %s (the least is %s).", count_of(low, "respondent"), floor,
              format(min(p[p > 0]), digits = 2)),
      "A few units carry much of the estimate. Try `bounds` in response_calibration(), or a simpler `formula_p`."
    ),
    if (hopeless > 0) new_doubt(
      "no_overlap",
      sprintf("%s had a response probability below %s, so almost no respondent is like them.",
              count_of(hopeless, "nonrespondent"), floor),
      "Only the working model speaks for those units. Check that it can extrapolate to them."
    ),
    if (invalid > 0) new_note(
      "invalid_probabilities",
      sprintf("%s had a response probability outside (0, 1].", count_of(invalid, "respondent")),
      "The weights still meet their totals. The logistic link, or `bounds = c(1, Inf)`, keeps probabilities in range."
    ),
    if (negative > 0) new_note(
      "negative_weights", sprintf("%s had a negative weight.", count_of(negative, "respondent")),
      "That is no fault in itself. For weights to hand on, see `min_weight` in qma_design()."
    ),
    if (units$floored > 0) new_doubt(
      "floored",
      sprintf("%s had a response probability raised to %s.", count_of(units$floored, "respondent"), floor),
      "Smooth more, with a larger `k`, `span` or `node_size`, or change `min_probability`."
    ),
    if (!job$response$is_model) unweighted_doubt(problem, job$working)
  ))
}

unweighted_doubt <- function(problem, working) {
  is_learnt <- working$holdout && !working$has_weights
  if (!all(problem$responded)) {
    new_doubt(
      "no_response_model",
      sprintf("%s didn't respond, and no response model reweights the others.",
              count_of(sum(!problem$responded), "unit")),
      if (!working$is_model) "Nonrespondents count as 0 in a total. Give a model of either kind." else
        if (is_learnt) "The standard error then leaves out your learner's own error. Give a response model." else
          "The estimate holds only if the working model is right.",
      warn = !working$is_model || is_learnt
    )
  }
}

table_doubts <- function(result, terms) {
  is_positive <- vapply(result$job$problems, function(problem) min(problem$values) >= 0, NA)
  is_positive <- rep(vapply(terms$uses, function(used) all(is_positive[used]), NA), each = domain_count(result$job))
  rounding <- 1e-9 * max(abs(result$estimate), 0, na.rm = TRUE)
  negative <- sum(is_positive & result$range == "free" & result$estimate < -rounding, na.rm = TRUE)
  impossible <- sum(result$range != "free" & abs(result$estimate - 0.5) > 0.5 + 1e-9, na.rm = TRUE)
  Filter(Negate(is.null), list(
    if (negative > 0) new_doubt(
      "negative_estimates", sprintf("%s came out negative, although no answer is.", count_of(negative, "estimate")),
      "Don't publish those. Merge small domains, or use a model that stays above 0, such as working_glm(poisson)."
    ),
    if (impossible > 0) new_doubt(
      "impossible_shares", sprintf("%s came out below 0 or above 1.", count_of(impossible, "share")),
      "Merge rare categories or small domains, or try working_glm()."
    )
  ))
}

replicate_doubts <- function(result) {
  variance <- result$variance
  if (variance$method != "replicates") {
    return(list())
  }
  undefined <- sum(variance$lost > variance$failed & !is.na(result$se))
  Filter(Negate(is.null), list(
    if (variance$failed > 0) new_doubt(
      "failed_replicates",
      sprintf("%s of %s failed (%s), and the standard errors rest on the others.", format_count(variance$failed),
              count_of(variance$count, "replicate"), variance$failure),
      "They may be too small. Merge small categories in the formulas, or use `variance = \"linearization\"`."
    ),
    if (variance$retreats > 0) retreat_doubt(variance$retreats, variance$count),
    if (undefined > 0) new_doubt(
      "undefined_replicates",
      sprintf("%s had no value in some replicates (at most %s of %s), which are left out of them.",
              count_of(undefined, "estimate"), max(variance$lost[!is.na(result$se)]), variance$count),
      "A replicate can leave a small domain empty. Merge such domains, or use `variance = \"linearization\"`."
    )
  ))
}

retreat_doubt <- function(retreats, count) {
  new_doubt(
    "retreated_replicates",
    sprintf("%s of %s couldn't meet the totals of the design's calibration until moved towards the full sample.",
            format_count(retreats), count_of(count, "replicate")),
    "Standard errors may be too small. Calibrate the design to fewer or broader categories."
  )
}

# With full response and no population, the predictions cancel out of the estimate.
uses_predictions <- function(problem) problem$on_frame || !all(problem$responded)

holdout_doubt <- function(job) {
  sees_itself <- function(member) "features" %in% member$reads && !member$holdout && is.null(member$bases)
  affected <- function(problem) uses_predictions(problem) && any(vapply(problem$members, sees_itself, NA))
  if (any(vapply(job$problems, affected, NA))) {
    new_doubt(
      "not_held_out", "A flexible working model predicts each respondent from a fit that contains it.",
      "Its residuals shrink, so a right response model no longer removes its bias. Set `holdout = TRUE`."
    )
  }
}
