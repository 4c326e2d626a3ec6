# What an analyst should know before publishing a result: a row for each doubt, with what to try.

new_doubt <- function(cause, text, advice, warn = FALSE) {
  list(cause = cause, text = text, advice = advice, warn = warn)
}

find_doubts <- function(result) {
  job <- result$job
  find <- memo(function(key) {
    list(c(merging_doubts(key), probability_doubts(key, key$units, job), weight_doubts(key, key$units, job)))
  })
  by_outcome <- Map(function(problem, units) {
    doubts <- find(c(problem[c("responded", "x", "z")],
                     list(outside = problem$outside, units = units[c("probabilities", "weights", "floored")])))[[1]]
    if (length(job$problems) == 1) doubts else lapply(doubts, name_outcome, problem$name)
  }, job$problems, result$units)
  doubts <- c(size_doubts(job), unlist(by_outcome, recursive = FALSE), table_doubts(result), replicate_doubts(result))
  field <- function(name, type) vapply(doubts, `[[`, type, name)
  list2DF(list(cause = field("cause", ""), text = field("text", ""), advice = field("advice", ""),
               warn = field("warn", NA)))
}

name_outcome <- function(doubt, name) replace(doubt, "text", paste0("For ", quote_name(name), ": ", doubt$text))

raise_doubts <- function(doubts) {
  for (row in which(doubts$warn)) warn_qma(c("{doubts$text[row]}", i = "{doubts$advice[row]}"), doubts$cause[row])
}

size_doubts <- function(job) {
  gap <- unexplained_size(job)
  if (gap == 0 || (gap < 0 && all(vapply(job$problems, is_respondents_only, NA)))) {
    return(list())
  }
  list(new_doubt(
    "population_size",
    sprintf("The population has %s units, but the design's weights add up to %s, further off than sampling explains.",
            format_count(job$population$size), format_count(round(sum(job$sampled$weights)))),
    paste("Check that both cover the same units:",
          "cut `population` to match any subset, and keep nonrespondents in the design."),
    warn = TRUE
  ))
}

merging_doubts <- function(problem) {
  texts <- unique(unlist(lapply(c(problem$x, problem$z), `[[`, "merged"), use.names = FALSE))
  lapply(texts, new_doubt, cause = "merged_levels", warn = TRUE,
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
  invalid <- sum(p <= 0 | p > 1 + 1e-8)
  Filter(Negate(is.null), list(
    if (low > 0) new_doubt(
      "small_probabilities",
      sprintf("%s had a response probability below %s (the least is %s).", count_of(low, "respondent"), floor,
              format(min(p[p > 0]), digits = 2)),
      "A few units carry much of the estimate. Try `bounds` in response_calibration(), or a simpler `formula_p`.",
      warn = TRUE
    ),
    if (hopeless > 0) new_doubt(
      "no_overlap",
      sprintf("%s had a response probability below %s, so almost no respondent is like them.",
              count_of(hopeless, "nonrespondent"), floor),
      "Only the working model speaks for those units. Check that it can extrapolate to them.", warn = TRUE
    ),
    if (invalid > 0) new_doubt(
      "invalid_probabilities",
      sprintf("%s had a response probability outside (0, 1].", count_of(invalid, "respondent")),
      "The weights still meet their totals. The logistic link, or `bounds = c(1, Inf)`, keeps probabilities in range."
    ),
    if (units$floored > 0) new_doubt(
      "floored",
      sprintf("%s had a response probability raised to %s.", count_of(units$floored, "respondent"), floor),
      "Smooth more, with a larger `k`, `span` or `node_size`, or change `min_probability`."
    ),
    if (!job$response$is_model && !all(problem$responded)) new_doubt(
      "no_response_model",
      sprintf("%s didn't respond, and no response model reweights the others.",
              count_of(sum(!problem$responded), "unit")),
      if (!job$working$is_model) "Nonrespondents count as 0 in a total. Give a model of either kind." else
        "The estimate holds only if the working model is right."
    )
  ))
}

weight_doubts <- function(problem, units, job) {
  negative <- if (min(units$weights, 0) < 0) sum(units$weights < -1e-9 * job$sampled$weights) else 0
  outside <- problem$outside
  Filter(Negate(is.null), list(
    if (negative > 0) new_doubt(
      "negative_weights", sprintf("%s had a negative weight.", count_of(negative, "respondent")),
      "The estimate stands, but check small domains. For weights to hand on, see `min_weight` in qma_design()."
    ),
    # A random sample's range leaves out about 2/(n + 1) of the frame on each variable.
    if (isTRUE(outside$share > 0.1 + 4 * outside$variables / (sum(problem$responded) + 1))) new_doubt(
      "extrapolation",
      sprintf("%.0f%% of the frame lies outside the respondents' range of the predictors.", 100 * outside$share),
      "Check that the frame has the sample's units of measure. Forests and neighbours can't extrapolate; a stack can."
    )
  ))
}

table_doubts <- function(result) {
  thin <- sum(result$respondents < 2)
  impossible <- sum(result$range != "free" & abs(result$estimate - 0.5) > 0.5 + 1e-9, na.rm = TRUE)
  Filter(Negate(is.null), list(
    if (thin > 0) new_doubt(
      "thin_domains", sprintf("Fewer than two respondents stand behind %s.", count_of(thin, "estimate")),
      "Merge those domains with others, or withhold them."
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
      "They may be too small. Merge small categories in the formulas, or use `variance = \"linearization\"`.",
      warn = TRUE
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
