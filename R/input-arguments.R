# Checks on single arguments. Each returns the value, in the type that the core reads.

abort_argument <- function(argument, wanted, value) {
  abort_qma("{.arg {argument}} must be {wanted}, not {.code {describe_value(value)}}.", "argument")
}

describe_value <- function(value) {
  if (is.atomic(value) && length(value) %in% 1:3) deparse1(value) else paste0("<", class(value)[1], ">")
}

# `frame` is the entry point's.
check_supplied <- function(arguments, example, frame) {
  for (name in arguments) {
    if (eval(call("missing", as.name(name)), frame)) {
      abort_qma(c("{.arg {name}} is needed.", i = "A call looks like {.code {example}}."), "argument")
    }
  }
}

# As with match.arg(), the untouched default gives its first value.
check_choice <- function(value, options, argument = deparse1(substitute(value))) {
  if (identical(value, options)) {
    return(options[1])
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
