# What a response or eligibility step reads of the rows in play.

read_response_step <- function(step, context) {
  unit <- read_units(step$unit, context$data)
  first <- first_positions(unit)
  model <- step$response
  if (length(first) < length(unit)) {
    check_constant(list(with_predictors(step$formula), model$instruments, model$given), context$data, unit, step$unit,
                   "A unit responds as one. Give all its rows one value, or adjust the rows in a step without `unit`.")
  }
  predictions <- if (length(predicted_terms(step$formula)) > 0) with_predictions(step, unit, context)
  formula <- predictions$formula %||% step$formula
  data <- predictions$data %||% context$data
  if (length(first) < length(unit)) data <- with_gap_rule(take_rows(data, first), context$control)
  check_nesting(step, unit, context)
  status <- if (step$kind == "eligibility") read_eligibility(formula, data) else read_responses(formula, data, context)
  inputs <- read_response_inputs(status$responded, list(
    models = list(response = model, formula_p = formula, exclude = all.vars(formula[[2]])), data = data,
    encoder = encoder_cache(data),
    job = list(control = context$control, sampled = list(psu = group_codes(context$sampled$psu[first])))
  ), to_population = FALSE)
  list(unit = unit, responded = status$responded, stays = status$stays[unit], response = inputs$response, z = inputs$z)
}

indicator_values <- function(formula, data) {
  read <- suppressMessages(read_variables(list(formula[[2]]), formula, data, "formula", "indicator"))
  variable_values(read$variables[[1]], read$columns, read$source, nrow(data), sample_place(data))
}

read_eligibility <- function(formula, data) {
  known <- !is_unknown(indicator_values(formula, data))
  if (!any(known)) {
    abort_qma(c("{.code {deparse1(formula[[2]])}} is missing for every unit.",
                i = "It is TRUE or FALSE where the status is known."), "indicator")
  }
  eligible <- read_indicator(formula, take_rows(data, which(known), which(names(data) %in% all.vars(formula[[2]]))))
  list(responded = known, stays = replace(known, known, eligible))
}

read_responses <- function(formula, data, context) {
  responded <- read_indicator(formula, data)
  base <- context$weighting$sample
  columns <- which(names(base$data) %in% all.vars(formula[[2]]))
  if (length(context$sampled$rows) < length(base$rows)) {
    everyone <- take_rows(base$data, base$rows, columns)
    # Those that have left may hold anything, and only the respondents' own values are a fault.
    values <- tryCatch(indicator_values(formula, everyone), qma_error = function(error) NULL)
    respondents <- match(attr(data, "row.names")[responded], attr(everyone, "row.names"))
    returned <- if (is.null(values)) logical(nrow(everyone)) else unclass(values) %in% unclass(values)[respondents]
    returned[rows_after(context$weighting)] <- FALSE
    if (any(returned)) abort_returned(formula, returned, everyone, context$weighting)
  }
  list(responded = responded, stays = responded)
}

abort_returned <- function(formula, returned, everyone, weighting) {
  at <- Position(function(step) !all(which(returned) %in% rows_after(weighting, step)), seq_along(weighting$steps))
  abort_qma(c(
    "{.code {deparse1(formula[[2]])}} marks as responding {describe_rows(returned, sample_place(everyone))} that had
     already left, from step {at} on ({weighting$steps[[at]]$formula}).",
    i = "Correct one of the two indicators, or change the order of the steps.",
    i = "If those rows are to stay out, say so on the left side, as in {.code responded & eligible %in% TRUE ~ ...}."
  ), "already_left", step_left = at)
}
