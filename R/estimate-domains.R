# Which totals to ask of the core for one outcome, and how they make its domain totals.

# An outcome is a level's number, "one", or a value for each unit. See domain_way() for the ways.
new_request <- function(outcomes, on_frame, domains = NULL, way = "predictions") {
  list(outcomes = outcomes, on_frame = on_frame, domains = domains, way = way)
}

core_domains <- function(job) {
  codes <- job$domains$codes
  # Where a nonrespondent's domain is unknown, its outcome of 0 adds to none.
  if (!is.null(codes)) list(codes = replace(codes, is.na(codes), 1L), count = domain_count(job))
}

# `requests` go to the core, and the first gives the fit's weights.
totals_recipe <- function(problem, job, weights) {
  if (job$statistic$name == "quantile") {
    return(quantile_recipe(problem, job, weights()))
  }
  way <- domain_way(problem, job)
  wants_units <- job$statistic$name == "mean" || way == "shares" || needs_normalising(problem, job)
  outcomes <- c(as.list(seq_len(ncol(problem$values))), if (wants_units) list("one"))
  requests <- if (way == "shares") {
    list(new_request(outcomes, TRUE), new_request(outcomes, FALSE, core_domains(job)))
  } else {
    list(new_request(outcomes, problem$on_frame, core_domains(job), way))
  }
  list(way = way, requests = requests, wants_units = wants_units)
}

# A domain that only the sample knows takes its predictions there. What the population adds to the overall total
# is then spread by the weights ("gap"), or for want of them by the domains' estimated sizes ("shares").
domain_way <- function(problem, job) {
  known <- job$domains$known %||% "frame"
  if (known == "respondents") {
    return("weights")
  }
  if (known == "frame" || !problem$on_frame) {
    return("predictions")
  }
  # With full response, the sample's predictions cancel and the two ways agree.
  sample_is_partial <- is_respondents_only(problem) || any(problem$unknown_x)
  if (job$working$has_weights) {
    if (sample_is_partial || all(problem$responded)) "weights" else "gap"
  } else {
    if (sample_is_partial) "weights" else "shares"
  }
}

# Levels that are fitted one by one need not add up.
needs_normalising <- function(problem, job) ncol(problem$values) > 1 && !job$working$has_weights

# `answers` holds the estimates by request, then by outcome. Returns the domain totals of each level, and of `units`.
domain_totals <- function(fit, answers, job) {
  last <- length(answers[[1]])
  totals <- answers[[1]]
  if (fit$recipe$way == "shares") {
    shares <- divide_estimates(answers[[2]][[last]], sum_estimates(answers[[2]][[last]]))
    totals <- Map(function(overall, on_sample) {
      add_estimates(on_sample, multiply_estimates(shares, subtract_estimates(overall, sum_estimates(on_sample))))
    }, answers[[1]], answers[[2]])
  }
  units <- if (fit$recipe$wants_units) totals[[last]]
  levels <- totals[seq_len(last - fit$recipe$wants_units)]
  if (needs_normalising(fit$problem, job)) {
    # The shortfall is shared equally, which keeps the domains adding up to the total.
    count <- length(levels)
    share <- combine_estimates(units, Reduce(add_estimates, levels), function(a, b) (a - b) / count,
                               function(a, b) list(1 / count, -1 / count))
    levels <- lapply(levels, add_estimates, share)
  }
  list(levels = levels, units = units)
}
