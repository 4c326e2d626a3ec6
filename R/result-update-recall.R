# The values that a result's call had for its arguments: see R/estimate-arguments.R.

# All that a result without a record of its arguments can tell.
earlier_arguments <- function(result) {
  record <- function(text) list(value = stats::as.formula(str2lang(text), globalenv()))
  list(records = list(formula_y = record(result$inputs$formulas[["y"]]),
                      formula_p = record(result$inputs$formulas[["p"]])))
}

recall_arguments <- function(result, records, names, caller) {
  recalled <- lapply(stats::setNames(nm = names), function(name) {
    record <- records[[name]]
    if (!is.null(record[["digest"]])) {
      return(list(value = find_again(name, record, result$call[[name]], caller), changed = FALSE))
    }
    now <- value_now(result$call[[name]], caller)
    if (name == "design") recall_design(result$inputs$sample, now) else recall_value(record, now, caller)
  })
  changed <- names[vapply(recalled, `[[`, NA, "changed")]
  if (length(changed) > 0) {
    inform_qma(c(
      "Using the fit's own {.arg {changed}}: what its call names there has changed since.",
      i = "To use the new value, give it to {.fn update}, as in {.code {changed[1]} = ...}."
    ), "changed_argument", arguments = changed)
  }
  lapply(recalled, `[[`, "value")
}

# NULL if the expression no longer means anything.
value_now <- function(expression, caller, settings = NULL) {
  frame <- if (length(settings) > 0) list2env(settings, parent = caller) else caller
  tryCatch(suppressWarnings(eval(expression, frame)), error = function(error) NULL)
}

# The value at hand is preferred if it is the same, since its formulas can still reach their own functions.
recall_value <- function(record, now, caller) {
  is_alike <- identical(class(now), class(record$value))
  is_same <- is_alike && identical(without_environments(now), record$value)
  value <- if (is_same) with_settings(now, record$settings) else with_settings(record$value, record$settings, caller)
  list(value = value, changed = is_alike && !is_same)
}

# Binds each formula in `x` to the `settings`, and beyond them to `parent` or to its own environment.
with_settings <- function(x, settings, parent = NULL) {
  if (inherits(x, "formula")) {
    environment(x) <- list2env(as.list(settings), parent = parent %||% environment(x) %||% globalenv())
  } else if (length(formulas_in(x)) > 0) {
    x[] <- lapply(x, with_settings, settings, parent)
  }
  x
}

recall_design <- function(sampled, now) {
  read <- tryCatch(suppressWarnings(read_design(now)), qma_error = function(error) NULL)
  # Other designs' variances follow survey's options, which may rightly have changed.
  parts <- c("size", "rows", "weights", "psu", "strata", "fraction", "groups", if (sampled$replicated) "variance")
  is_same <- !is.null(read) && isTRUE(all.equal(unname(read[parts]), unname(sampled[parts]), tolerance = 1e-12)) &&
    identical(.subset(read$data, names(sampled$data)), .subset(sampled$data, names(sampled$data)))
  list(value = if (is_same) now else structure(sampled, class = "qma_sample"), changed = !is.null(read) && !is_same)
}

find_again <- function(name, record, typed, caller) {
  # do.call() leaves a frame in the call itself.
  sources <- c(record$sources, if (!is.language(typed)) list(list(expression = typed)))
  for (source in sources) {
    value <- value_now(source$expression, caller, source$settings)
    digest <- tryCatch(digest_of(value, record$columns), error = function(error) NULL)
    if (identical(digest, record$digest)) {
      return(value)
    }
  }
  abort_qma(c(
    "Can't find the {.arg {name}} that the fit used: it is gone, or has changed since.",
    i = "A result keeps no frame or learner. Give it again, as in {.code update(fit, {name} = ...)}."
  ), "argument")
}
