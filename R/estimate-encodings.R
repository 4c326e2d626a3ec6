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
  if (!"features" %in% model$reads || !is.null(model$bases)) {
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

columns_encoding <- function(columns) {
  list(rows = nrow(columns), columns = ncol(columns), index = as.list(seq_len(ncol(columns))),
       value = matrix_columns(unname(columns)))
}

bind_encodings <- function(left, right) {
  shifted <- lapply(right$index, function(index) (index + left$columns) * (index > 0L))
  list(rows = left$rows, columns = left$columns + right$columns, index = c(left$index, shifted),
       value = c(left$value, right$value))
}

# One formula's variables as a model matrix. A smoother's or learner's enter as main effects, with an intercept.
side_matrix <- function(side, rows) {
  stored <- side$matrix %||% side$cells
  if (!is.null(stored)) {
    return(stored)
  }
  features <- side$features %||% side$learner
  numeric <- features$encoding$numeric
  levels <- lapply(features$levels, `[`, -1)
  dummies <- Map(function(codes, levels) {
    list(rows = rows, columns = length(levels), index = list(as.integer(codes) - 1L), value = list(1))
  }, features$encoding$codes, levels)
  described <- Map(function(name, kept) describe_level(name, kept)[seq_along(kept)], names(levels), levels)
  list(
    encoding = Reduce(bind_encodings, dummies, columns_encoding(do.call(cbind, c(list(rep(1, rows)), numeric)))),
    descriptions = c("the number of units", if (length(numeric) > 0) quote_name(names(numeric)),
                     unlist(described, use.names = FALSE))
  )
}

# An encoding's numeric columns: those that vary in the `sample`.
varying_columns <- function(encoding, sample = encoding) {
  (encoding$numeric %||% encoding$value)[lengths(sample$numeric %||% sample$value) > 1]
}

beyond <- function(values, limits) values - pmin(pmax(values, limits[1]), limits[2])
