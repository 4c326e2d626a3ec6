# Checks on single arguments. Each returns the value, in the type that the core reads.

abort_argument <- function(argument, wanted, value) {
  abort_qma("{.arg {argument}} must be {wanted}, not {.code {describe_value(value)}}.", "argument")
}

describe_value <- function(value) {
  if (is.atomic(value) && length(value) %in% 1:3) deparse1(value) else paste0("<", class(value)[1], ">")
}

# `frame` is the entry point's.
check_supplied <- function(arguments, example, frame) {
  if (startsWith(arguments[1], "formula")) check_not_piped(arguments[1], frame)
  for (name in arguments) {
    if (eval(call("missing", as.name(name)), frame)) {
      abort_qma(c("{.arg {name}} is needed.", i = "A call looks like {.code {example}}."), "argument")
    }
  }
}

# A pipe puts the data where the first formula belongs.
check_not_piped <- function(first, frame) {
  if (eval(call("missing", as.name(first)), frame)) {
    return(invisible())
  }
  is_design <- inherits(frame[[first]], c("survey.design", "svyrep.design", "tbl_svy", "qma_weights"))
  if (is_design || is.data.frame(frame[[first]])) {
    argument <- if (exists("design", frame, inherits = FALSE)) "design" else "population"
    abort_qma(c(
      "{.arg {first}} must be a formula, not a {if (is_design) 'design' else 'data frame'}: the formulas come first.",
      i = "In a pipe, add {.code {argument} = _} after {.code |>}, or {.code {argument} = .} after {.code %>%}."
    ), "argument", argument = argument)
  }
}

# What to write for an argument that other packages take.
foreign_arguments <- c(
  na.rm = "Leave it out: a missing outcome is nonresponse, which the models correct for.",
  na.action = "Leave it out: no row is dropped. For gaps in predictors, see `missing_predictors` in qma_control().",
  data = "The data comes in a design: `design = survey::svydesign(..., data = data)`.",
  weights = "Weights come in a design: `design = survey::svydesign(..., weights = ~weight)`.",
  subset = "Use subset() on the design, or `by`.",
  conf.level = "Give the level to confint().", level = "Give the level to confint()."
)

# `frame` is that of a function whose `...` is there only to be refused in plain words. `settings` belong in
# its `control`.
check_nothing_more <- function(frame, settings = character()) {
  extra <- rlang::names2(eval(quote(substitute(list(...))), frame))[-1]
  if (length(extra) == 0) {
    return(invisible())
  }
  name <- c(extra[nzchar(extra)], "")[1]
  known <- setdiff(names(formals(rlang::frame_fn(frame))), "...")
  distances <- utils::adist(tolower(name), known)
  abort_qma(c(
    if (nzchar(name)) "There is no argument {.arg {name}}." else "There are too many arguments.",
    i = if (name %in% names(foreign_arguments)) {
      "{foreign_arguments[[name]]}"
    } else if (nzchar(name) && min(distances) <= 2) {
      "Did you mean {.arg {known[distances == min(distances)]}}?"
    } else if (name %in% settings) {
      "Write {.code control = qma_control({name} = ...)}."
    } else {
      "The arguments are {.arg {known}}."
    }
  ), "argument", known = known)
}

# As with match.arg(), the untouched default gives its first value. British spelling is understood.
check_choice <- function(value, options, argument = deparse1(substitute(value))) {
  if (identical(value, options)) {
    return(options[1])
  }
  if (rlang::is_string(value) && !value %in% options) {
    value <- c(intersect(sub("is(ation|ed?)$", "iz\\1", value), options), value)[1]
  }
  if (!rlang::is_string(value, options)) {
    abort_argument(argument, paste("one of", paste(quote_text(options), collapse = ", ")), value)
  }
  value
}

check_flag <- function(value, argument = deparse1(substitute(value))) {
  if (!rlang::is_bool(value)) abort_argument(argument, "TRUE or FALSE", value)
  value
}

is_one_number <- function(value) is.numeric(value) && length(value) == 1 && is.finite(value)

check_whole <- function(value, least = 1, most = .Machine$integer.max, argument = deparse1(substitute(value))) {
  if (!is_one_number(value) || value != round(value) || value < least || value > most) {
    range <- if (most < .Machine$integer.max) paste("from", least, "to", most) else paste("of at least", least)
    abort_argument(argument, paste("a whole number", range), value)
  }
  as.integer(value)
}

# A count past its limit gets the limit's message, however large it is.
check_count <- function(value, what, least = 1, argument = deparse1(substitute(value))) {
  if (is_one_number(value)) check_limit(value, what, "Ask for fewer in {.arg {argument}}.")
  check_whole(value, least, argument = argument)
}

check_positive <- function(value, below = Inf, argument = deparse1(substitute(value))) {
  if (!is_one_number(value) || value <= 0 || value >= below) {
    abort_argument(argument, paste0("a number above 0", if (is.finite(below)) paste(" and below", below)), value)
  }
  as.double(value)
}

check_function <- function(value, example, argument = deparse1(substitute(value))) {
  if (missing(value) || !is.function(value)) {
    abort_qma("{.arg {argument}} must be a function, such as {.code {example}}.", "argument")
  }
  value
}

check_one_sided <- function(value, example, argument = deparse1(substitute(value))) {
  check_formula(if (!missing(value)) value, argument, sides = 1, example = example)
  value
}

# What one of the constructors `prefix_names` makes, if `value` is its name or the function itself.
by_name <- function(value, prefix, names) {
  if (is.list(value)) {
    return(value)
  }
  constructors <- mget(paste0(prefix, "_", names), topenv(environment()))
  found <- Position(function(at) identical(value, constructors[[at]]) || rlang::is_string(value, names[at]),
                    seq_along(names))
  if (is.na(found)) value else constructors[[found]]()
}
