# A problem is one outcome with both of its models' inputs.
#
# `x` and `z` hold the encodings of the two formulas by kind, each with its names. `members` are the working models.
# `frame` holds each member's sums over the population, once they are known.

new_problem <- function(outcome, context) {
  job <- context$job
  if (job$statistic$name == "quantile" && outcome$share) {
    abort_qma(c("Quantiles need a numeric outcome, and {.var {outcome$name}} is categorical.",
                i = "{.fn qma_mean} gives its shares."), "outcome")
  }
  predicts <- context$models$working$method != "none"
  problem <- c(outcome[names(outcome) != "marked"], list(on_frame = predicts && context$population$kind != "none"))
  working <- read_working(problem, context)
  problem <- c(problem, working$parts, read_response(problem, context))
  list(problem = problem, read_frame = if (problem$on_frame) frame_reader(working, context))
}

public_encoding <- function(encoder) {
  categorical <- encoder$variables[is_categorical(encoder$variables)]
  list(encoding = encoder$sample, names = encoder$names, descriptions = encoder$descriptions,
       levels = stats::setNames(lapply(categorical, `[[`, "levels"), variable_names(categorical)),
       merged = unlist(lapply(categorical, describe_merged)))
}

describe_merged <- function(variable) {
  merged <- variable$merged
  if (!is.null(merged)) {
    sprintf("No respondent has the outcome where %s is %s (%s), which the models count as %s.",
            quote_name(variable$name), list_some(quote_text(merged$from)), count_of(merged$units, "sampled unit"),
            quote_text(merged$into))
  }
}

any_unknown <- function(encoders, rows) {
  Reduce(function(unknown, encoder) unknown | (encoder[["unknown"]] %||% FALSE), encoders, logical(rows))
}

# A model as the core reads it. `encodings` are by kind, for the sample or for a block of the frame.
core_predictors <- function(model, encodings, rows, values = model$values) {
  encodings <- encodings[intersect(model$reads, names(encodings))]
  list(rows = rows, matrix = encodings$matrix %||% encodings$cells, features = encodings$features, values = values,
       held_out_values = model$held_out_values)
}

core_member <- function(member, encodings, rows) {
  c(member$settings, list(method = member$method, holdout = member$holdout,
                          predictors = core_predictors(member, encodings, rows)))
}

core_response <- function(response, encodings, rows, control) {
  c(response$settings, list(
    method = response$method, totals = response$totals, tilt = response$tilt, floor = control$min_probability,
    normalize = control$normalize, predictors = core_predictors(response, encodings, rows),
    instruments = if (!is.null(response$instruments)) list(rows = rows, matrix = response$instruments)
  ))
}

core_problem <- function(problem, job) {
  rows <- length(problem$responded)
  encodings <- function(side) lapply(side, `[[`, "encoding")
  list(
    sample = list(weights = job$sampled$weights, responded = problem$responded, psu = job$sampled$psu,
                  outcomes = problem$values, seed = job$control$seed),
    working = lapply(problem$members, core_member, encodings(problem$x), rows),
    response = core_response(problem$response, encodings(problem$z), rows, job$control),
    on_frame = problem$on_frame, frame = problem$frame
  )
}

# Fits a model's settings to the variables it gets. `encoder(kind)` reads the formula.
match_to_variables <- function(model, encoder, argument) {
  if (!"features" %in% model$reads) {
    return(model)
  }
  features <- encoder("features")
  mtry <- model$settings$mtry
  if (!is.null(mtry) && mtry > length(features$names)) {
    abort_qma("{.arg mtry} is {mtry}, but {.arg {argument}} has only {length(features$names)} variable{?s}.",
              "argument")
  }
  if (model$method == "local_poly") {
    numeric <- names(features$sample$numeric)
    if (length(numeric) == 0) {
      # With no number to be local in, what remains is the categories' linear effects.
      model[c("method", "reads")] <- list("linear", "matrix")
    } else {
      model$settings <- match_local_poly(model$settings, numeric, argument)
    }
  }
  model
}
