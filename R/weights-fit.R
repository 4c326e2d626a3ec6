# Fits one step to the rows in play, and says why if it can't be.

run_step <- function(step, context, on_failure = NULL) {
  chain <- list(sample = context$sampled, steps = list(step), control = context$control)
  call_core(core_chain, core_weighting(chain), control = context$control, label = "Weighting", on_failure = on_failure)
}

# The `step` with its `weights` and each unit's `probabilities` and `factors`, and what it leaves of the design.
fit_step <- function(step, context) {
  if (!any(step$stays)) abort_qma("No row is left in play.", "no_respondents")
  if (!has_room(step, context)) abort_calibration_step(NULL, step, context)
  found <- run_step(step, context, function(failure) abort_step(failure, step, context))
  step[c("weights", "probabilities", "factors", "floored")] <- c(found["weights"], found$steps[[1]])
  step$floored <- step$response$floored %||% step$floored
  c(list(step = step), found[c("fraction", "together")])
}

# Each unit's mean weight before the step.
unit_weights <- function(step, weights) {
  if (length(step$responded) == length(weights)) weights else group_sum(weights, step$unit) / tabulate(step$unit)
}

# Whether some factor within the bounds brings each weight within the limits.
has_room <- function(step, context) {
  if (is.null(step$limits)) {
    return(TRUE)
  }
  weights <- range(unit_weights(step, context$sampled$weights))
  bounds <- step$response$settings$bounds %||% c(-Inf, Inf)
  weights[1] * bounds[2] > step$limits[1] && weights[2] * bounds[1] < step$limits[2]
}

abort_step <- function(failure, step, context) {
  problem <- list(name = step$formula, z = step$z)
  switch(failure$kind,
    too_few_units = abort_qma(c(
      "The model needs at least {failure$needed} unit{?s} to learn from, and has {failure$found}.",
      i = "Use fewer variables or categories, or a smaller {.arg k}."
    ), "too_few_units"),
    unreachable = if (is.null(step$unit_formula)) abort_unreachable(failure, problem) else
      abort_contradiction(failure, step),
    no_solution = if (step$kind == "calibration") abort_calibration_step(failure, step, context) else
      abort_response_step(failure, step, context),
    empty_category = abort_empty_class(),
    not_converged = abort_qma(c(
      "The response model did not converge.",
      i = "Use fewer variables, merge small categories, or take logarithms of very skewed variables."
    ), "not_converged"),
    instruments = abort_instruments(failure)
  )
}

abort_contradiction <- function(failure, step) {
  abort_qma(c(
    "The totals of rows and of units contradict each other: {describe_missed(failure$missed, step)}.",
    x = "With one weight for each unit, these follow from the other totals, as persons do from households by size.",
    i = "Make {.arg population} and {.arg unit_population} agree, or drop a variable from one of the formulas."
  ), "contradictory_totals", missed = failure$missed)
}

# Advice is given only once it has been tried. This gives the weights under other settings, or NULL.
try_step <- function(step, context, ..., limits = NULL, method = "calibration") {
  step$response[c("method", "settings")] <- list(method, list(...))
  step <- with_limits(step, limits)
  if (has_room(step, context)) tryCatch(run_step(step, context)$weights, qma_error = function(error) NULL)
}

abort_response_step <- function(failure, step, context) {
  works <- function(step, link, ...) !is.null(try_step(step, context, link = link, ...))
  links <- other_links(step$response$settings)
  plain <- step
  plain$response$instruments <- NULL
  has_instruments <- !is.null(step$response$instruments)
  instrumented <- if (has_instruments) Find(function(link) works(step, link), links)
  link <- Find(function(link) works(plain, link), c(if (has_instruments) step$response$settings$link, links))
  abort_qma(c(
    "Can't calibrate the respondents to the rows in play. Totals missed most: {describe_missed(failure$missed, step)}.",
    i = if (!is.null(instrumented)) {
      "These {.arg instruments} would meet them with {.code link = \"{instrumented}\"} and no {.arg bounds}."
    },
    i = if (!is.null(link)) "{.code response = response_calibration(\"{link}\")} would meet them.",
    i = if (works(plain, "logit", method = "mle")) {
      "{.code response = \"mle\"} keeps p below 1, and has no totals to meet."
    },
    i = "Merging small categories, or dropping a variable, eases the calibration."
  ), "calibration", missed = failure$missed)
}

abort_calibration_step <- function(failure, step, context) {
  given <- list(bounds = step$response$settings$bounds, limits = step$limits)
  given <- given[lengths(given) > 0]
  working <- if (length(given) > 0) ranges_that_work(step, context, given)
  is_linear <- is.null(working) && !is.null(try_step(step, context, link = "linear"))
  abort_qma(c(
    if (is.null(failure)) "No factor within {.arg bounds} brings every weight within {.arg limits}." else
      "No weights{if (length(given) > 0) ' within '}{.arg {names(given)}} meet the totals.
       Missed most: {describe_missed(failure$missed, step)}.",
    i = if (!is.null(working)) "{.code {paste(names(working), '=', working, collapse = ', ')}} would meet them.",
    i = if (is_linear) "Only {.code link = \"linear\"} would meet them, with some negative weights.",
    i = if (is.null(working) && !is.null(step$unit_formula)) {
      "Check that {.arg population} and {.arg unit_population} don't contradict each other."
    },
    i = "Check the totals. Merging small categories, or dropping a variable, eases the calibration."
  ), "calibration", missed = failure$missed, bounds = working$bounds, limits = working$limits)
}

# The `given` bounds and limits, widened towards those of the free solution about as little as will do.
ranges_that_work <- function(step, context, given) {
  link <- step$response$settings$link
  free <- try_step(step, context, link = if (link == "logistic") "raking" else link)
  if (is.null(free)) {
    return(NULL)
  }
  needed <- list(bounds = range(free / unit_weights(step, context$sampled$weights)[step$unit]), limits = range(free))
  widened <- function(share) {
    Map(function(given, needed) {
      needed <- needed + c(-0.02, 0.02) * abs(needed)
      is_wide <- c(given[1] <= needed[1], given[2] >= needed[2])
      ifelse(is_wide, given, signif(given + share * (needed - given), 3))
    }, given, needed[names(given)])
  }
  works <- function(ranges) {
    !is.null(try_step(step, context, link = link, bounds = ranges$bounds, limits = ranges$limits))
  }
  Find(works, lapply(c(0.1, 0.25, 0.5, 0.75, 1), widened))
}

step_doubts <- function(step, control) {
  negative <- sum(step$weights <= 0)
  doubts <- c(merging_doubts(step), if (step$kind != "calibration") {
    job <- list(control = control, working = list(holdout = FALSE, is_model = TRUE), response = list(is_model = TRUE))
    probability_doubts(step, step[c("probabilities", "floored")], job)
  })
  # Raking meets a total of 0 by taking weights as near to 0 as it needs.
  vanished <- if (step$kind == "calibration") sum(step$weights > 0 & step$factors[step$unit] < 1e-6) else 0
  c(doubts, if (vanished > 0) {
    list(new_doubt("vanished_weights",
                   sprintf("%s lost all but a millionth of the weight, and will count for nothing.",
                           count_of(vanished, "row")),
                   "Look for a category, or a missing value, that the sample has and the population lacks."))
  }, if (negative > 0) {
    list(new_doubt("negative_weights", sprintf("%s got a weight of 0 or less.", count_of(negative, "row")),
                   "No later step or estimator takes those. Use the raking link, or `bounds` above 0."))
  })
}
