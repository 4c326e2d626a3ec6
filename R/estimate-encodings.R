# What both models need to read their formulas.

# Outcomes share their encoders wherever their respondents allow, and their messages are given once.
encoder_cache <- function(data, marked = NULL) {
  made <- list()
  function(formula, kind, fitted_on, needed, argument, exclude) {
    for (entry in Filter(function(entry) identical(entry$key, c(kind, argument)), made)) {
      is_same <- identical(entry$fitted_on, fitted_on) && identical(entry$needed, needed)
      if (is_same || serves_rows(entry$encoder, entry$fitted_on, fitted_on, needed)) return(entry$encoder)
    }
    encoder <- if (kind == "learner") {
      learner_encoder(formula, data, fitted_on, needed, argument, exclude, marked)
    } else {
      new_encoder(formula, data, kind, fitted_on, needed, argument, exclude, marked)
    }
    made <<- c(made, list(list(key = c(kind, argument), fitted_on = fitted_on, needed = needed, encoder = encoder)))
    encoder
  }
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

check_given_range <- function(faulty, formula, wanted, data) {
  if (any(faulty)) {
    abort_qma(c(
      paste("{.code {deparse1(formula[[2]])}} must be {wanted} for every respondent,",
            "and isn't for {describe_rows(faulty, sample_place(data))}."),
      i = "Correct those values."
    ), "values")
  }
}
