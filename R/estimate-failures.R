# The core's failures, in the analyst's terms.

failure_handler <- function(problem, job) {
  function(failure) {
    switch(failure$kind,
      too_few_units = abort_too_few(failure, problem),
      unreachable = abort_unreachable(failure, problem),
      no_solution = abort_no_solution(failure, problem, job),
      instruments = abort_qma(c(
        "{.arg instruments} gives {failure$instruments} independent column{?s}, and {.arg formula_p} {failure$totals}.",
        i = "Generalised calibration needs as many of each. Add or drop a variable."
      ), "instruments"),
      not_converged = abort_qma(c(
        "The {failure$role} model for {.var {problem$name}} did not converge.",
        i = "Use fewer variables, merge small categories, or take logarithms of very skewed variables."
      ), "not_converged"),
      not_finite = abort_qma(c(
        "The estimate for {.var {problem$name}} is not a finite number.",
        i = "Look for extreme values in the outcome, the predictors and the weights."
      ), "not_finite"),
      no_weights = abort_no_weights(job$working, "Domains that are known only for respondents need")
    )
  }
}

abort_too_few <- function(failure, problem) {
  abort_qma(c(
    "A model for {.var {problem$name}} needs at least {failure$needed} unit{?s} to learn from, and has {failure$found}.",
    i = "A formula can't have more columns than there are respondents, nor {.arg k} exceed them.
         Use fewer variables or categories, or a smaller {.arg k}."
  ), "too_few_units")
}

role_descriptions <- function(problem, role) {
  side <- if (role == "working") problem$x else problem$z
  (side$matrix %||% side$cells)$descriptions
}

abort_unreachable <- function(failure, problem) {
  argument <- if (failure$role == "working") "formula_y" else "formula_p"
  columns <- list_some(role_descriptions(problem, failure$role)[failure$missed$column], separator = "; ")
  abort_qma(c(
    "No weights on the respondents can meet the totals of {.arg {argument}} for: {columns}.",
    x = "Among respondents each of these is constant or follows from the other columns, but its total says otherwise.",
    i = "Check the totals, merge small categories, or drop the variable from {.arg {argument}}."
  ), "contradictory_totals", missed = failure$missed)
}

abort_no_solution <- function(failure, problem, job) {
  missed <- failure$missed
  shown <- function(values) format_count(signif(values, 6))
  totals <- paste0(role_descriptions(problem, "response")[missed$column], " (", vapply(missed$target, shown, ""),
                   " wanted, ", vapply(missed$reached, shown, ""), " reached)")
  settings <- problem$response$settings
  cause <- if (!is.null(settings$bounds)) {
    "No values of 1/p between {settings$bounds[1]} and {settings$bounds[2]} meet them."
  } else if (settings$link == "logistic") {
    "The logistic link keeps p below 1, and no such weights meet them."
  }
  abort_qma(c(
    "Can't calibrate {.var {problem$name}}'s respondents. Totals missed: {list_some(totals, separator = '; ')}.",
    x = cause,
    i = calibration_that_works(problem, job),
    i = "Merging small categories, or dropping a variable from {.arg formula_p}, eases the calibration."
  ), "calibration", missed = missed)
}

# Tries freer links, and returns advice that is known to work.
calibration_that_works <- function(problem, job) {
  given <- problem$response$settings
  for (link in unique(c(given$link, "raking", "linear"))) {
    problem$response$settings <- list(link = link)
    adjusted <- tryCatch(response_weights(problem, job, on_failure = NULL), qma_error = function(error) NULL)
    if (is.null(adjusted)) next
    factors <- range((adjusted / job$sampled$weights)[problem$responded])
    bounds <- c(floor(factors[1] * 100 - 0.5), ceiling(factors[2] * 100 + 0.5)) / 100
    return(sprintf("{.code response_calibration(link = \"%s\", bounds = c(%s, %s))} would meet them%s.",
                   link, bounds[1], bounds[2], if (factors[1] < 0) ", with some negative weights" else ""))
  }
  NULL
}

# d/p from the response model alone.
response_weights <- function(problem, job, on_failure = failure_handler(problem, job)) {
  problem$members <- list(unclass(working_none()))
  with_fit(problem, job, function(handle) call_core(core_describe, handle, control = job$control)$adjusted, on_failure)
}

check_response_fits <- function(problem, job) invisible(response_weights(problem, job))
