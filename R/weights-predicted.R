# The terms predicted() of a step's formula.

is_predicted <- function(expression) is.call(expression) && function_name(expression) == "predicted"

predicted_terms <- function(formula) unique(Filter(is_predicted, expression_parts(formula[[length(formula)]])))

# The `formula` with each such term replaced by `by(term)`.
replace_predicted <- function(formula, by) {
  swap <- function(part) {
    if (is_predicted(part)) by(part) else if (is.call(part)) as.call(lapply(part, swap)) else part
  }
  formula[[length(formula)]] <- swap(formula[[length(formula)]])
  formula
}

# The `formula` and `data` of a response step, with the predictions as columns.
with_predictions <- function(formula, context) {
  data <- context$data
  if (length(predicted_terms(formula)) == 0) {
    return(list(formula = formula, data = data))
  }
  formula <- replace_predicted(formula, function(term) {
    columns <- predict_term(term, environment(formula), context)$columns
    names <- utils::tail(make.unique(c(names(data), colnames(columns))), ncol(columns))
    data[names] <<- matrix_columns(unname(columns))
    call("(", Reduce(function(sum, name) call("+", sum, name), lapply(names, as.name)))
  })
  list(formula = formula, data = data)
}

# The held-out `columns` of the rows in play. With a `population`, also their `totals` over it, less what holding out
# changed in the sample.
predict_term <- function(term, environment, context, population = NULL) {
  term[[1]] <- predicted
  asked <- eval(term, environment)
  arguments <- list(formula_y = asked$formula, formula_p = ~1, design = context$weighting, variance = "none",
                    working = holding_out(asked$working), response = "none", population = population,
                    control = replace(context$control, "normalize", FALSE))
  read <- in_predicted(asked$formula, read_job(statistic_total(), arguments))
  if (length(read$population$moves) > 0) {
    abort_qma(c("{.fn predicted} can't take totals that are another survey's estimates.",
                i = "Calibrate to its predictors themselves, or give a frame."), "population")
  }
  read$views[[1]]$wants_units <- TRUE
  run <- in_predicted(asked$formula, run_read(read, identity)[[1]])
  parts <- Map(function(problem, units) {
    if (any(problem$unknown_x)) {
      abort_qma(c("The predictors of {.code predicted({deparse1(asked$formula)})} are missing for
                   {describe_rows(problem$unknown_x, sample_place(context$data))}.",
                  i = "Every row in play needs them."), "missing_values")
    }
    residuals <- context$sampled$weights * problem$responded * (problem$values - units$fitted)
    list(columns = units$fitted, corrections = colSums(residuals),
         kept = seq_len(ncol(residuals)) > (ncol(residuals) > 1))
  }, run$job$problems, run$found$units)
  gather <- function(name) lapply(parts, `[[`, name)
  kept <- unlist(gather("kept"))
  columns <- do.call(cbind, gather("columns"))[, kept, drop = FALSE]
  colnames(columns) <- paste0("predicted(", colnames(columns), ")")
  list(columns = columns, totals = unname(run$found$values - unlist(gather("corrections")))[kept])
}

in_predicted <- function(formula, code) {
  reworded(code, function(text) gsub("`formula_y`", paste0("`predicted(", deparse1(formula), ")`"), text, fixed = TRUE))
}

# A generalised linear model has no held-out form, and too few parameters to need one.
holding_out <- function(model) {
  if (!is.null(model$members)) model$members <- lapply(model$members, holding_out)
  if (model$has_weights && model$is_model) model$holdout <- TRUE
  model
}
