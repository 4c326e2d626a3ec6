# A problem is one outcome with both of its models' inputs.
#
# `x` and `z` hold the encodings of the two formulas by kind, each with its names. `members` are the working models.
# `frame` holds each member's sums over the population, once they are known.

# Returns, for each outcome, its `problem` and the `reader` that with_population_sums() takes.
new_problems <- function(outcomes, context) {
  models <- context$models
  statistic <- context$job$statistic
  on_frame <- models$working$is_model && context$population$kind != "none"
  response_for <- memo(function(responded) read_response(responded, context))
  lapply(outcomes, function(outcome) {
    if (statistic$by_rank && outcome$share) {
      abort_qma(c("{capitalised(statistic$label)} need a numeric outcome, and {.var {outcome$name}} is categorical.",
                  i = "{.fn qma_mean} gives its shares."), "outcome")
    }
    problem <- c(outcome[names(outcome) != "marked"], list(on_frame = on_frame))
    working <- read_working(problem, context)
    if (!is.null(models$response$settings$family)) check_kim_haziza_levels(models$response$settings$family, problem)
    response <- response_for(problem$responded)
    list(problem = c(problem, working$parts, response[c("response", "z", "unknown_z")]),
         reader = list(encoders = working$encoders, members = working$members, z = response$encoder))
  })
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
  Reduce(`|`, Filter(length, lapply(encoders, `[[`, "unknown"))) %||% logical(rows)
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
  if (!is.null(model$settings$degree)) {
    numeric <- names(features$sample$numeric)
    if (length(numeric) == 0) {
      # With no number to be local in, what remains is the categories' linear effects.
      model[c("method", "reads", "summable")] <- list("linear", "matrix", TRUE)
    } else {
      model$settings <- match_local_poly(model$settings, numeric, argument)
    }
  }
  model
}
