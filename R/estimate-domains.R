# Which totals to ask of the core for one outcome, and how they make its domain totals.

# An outcome is a level's number, "one", or a value for each unit. `domains` are summed by their predictions;
# `split` divides the overall total by the weights.
new_request <- function(outcomes, on_frame, domains = NULL, split = NULL) {
  list(outcomes = outcomes, on_frame = on_frame, domains = domains, split = split)
}

core_domains <- function(job) {
  codes <- job$domains$codes
  # Where a nonrespondent's domain is unknown, its outcome of 0 adds to none.
  if (!is.null(codes)) list(codes = replace(codes, is.na(codes), 1L), count = domain_count(job))
}

# `requests` go to the core. `combine` turns their answers to one outcome into its domain totals, given also their
# answers to "one". The first request gives the fit's weights.
totals_recipe <- function(problem, job, weights) {
  if (job$statistic$name == "quantile") {
    return(quantile_recipe(problem, job, weights()))
  }
  way <- domain_way(problem, job)
  wants_units <- job$statistic$name == "mean" || way == "shares" || needs_normalising(problem, job)
  outcomes <- c(as.list(seq_len(ncol(problem$values))), if (wants_units) list("one"))
  domains <- core_domains(job)
  on_sample <- new_request(outcomes, FALSE, domains = domains)
  requests <- switch(way,
    predictions = list(new_request(outcomes, problem$on_frame, domains = domains)),
    weights = list(new_request(outcomes, problem$on_frame, split = domains)),
    gap = list(new_request(outcomes, TRUE, split = domains), on_sample, new_request(outcomes, FALSE, split = domains)),
    shares = list(new_request(outcomes, TRUE), on_sample)
  )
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
  totals <- lapply(seq_len(last), function(outcome) {
    parts <- lapply(answers, `[[`, outcome)
    switch(fit$recipe$way,
      gap = subtract_estimates(add_estimates(parts[[1]], parts[[2]]), parts[[3]]),
      shares = {
        sizes <- answers[[2]][[last]]
        gap <- subtract_estimates(parts[[1]], sum_estimates(parts[[2]]))
        add_estimates(parts[[2]], multiply_estimates(divide_estimates(sizes, sum_estimates(sizes)), gap))
      },
      parts[[1]]
    )
  })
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
