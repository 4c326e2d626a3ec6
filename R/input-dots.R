# A method must take `...`, where a misspelt argument would be lost without a word.

# What R and other packages pass to any method of a generic. None bears on a figure.
idle_arguments <- list(
  print = c("digits", "quote", "na.print", "zero.print", "print.gap", "right", "max", "width", "useSource"),
  as.data.frame = c("stringsAsFactors", "check.names", "fix.empty.names", "make.names", "cut.names"),
  coef = "complete", vcov = "complete", nobs = "use.fallback", cv = "warn", degf = "tol", svycontrast = "add",
  tidy = c("effects", "parametric")
)

# These are idle only with a value that asks for what the method does anyway.
idle_values <- list(tidy = list(exponentiate = FALSE), residuals = list(type = "response"),
                    weights = list(type = "sampling"))

# Refuses whatever else is in the `...` of the method that calls it.
check_dots <- function(generic) {
  frame <- parent.frame()
  count <- eval(quote(...length()), frame)
  if (count == 0) {
    return(invisible())
  }
  given <- eval(quote(...names()), frame) %||% character(count)
  given[is.na(given)] <- ""
  values <- idle_values[[generic]]
  is_idle <- vapply(seq_len(count), function(at) {
    given[at] %in% idle_arguments[[generic]] ||
      (given[at] %in% names(values) && identical(eval(call("...elt", at), frame), values[[given[at]]]))
  }, NA)
  if (!all(is_idle)) {
    abort_unknown_arguments(given[!is_idle], setdiff(names(formals(sys.function(sys.parent())))[-1], "..."), generic)
  }
}

abort_unknown_arguments <- function(given, known, generic) {
  named <- given[nzchar(given)]
  similar <- if (length(named) > 0) known[apply(utils::adist(known, named, ignore.case = TRUE), 1, min) <= 2]
  abort_qma(c(
    if (length(named) > 0) "{.fn {generic}} doesn't take {.arg {named}} here." else
      "{.fn {generic}} was given more unnamed arguments than it takes here.",
    i = if (length(similar) > 0) "Did you mean {.or {.arg {similar}}}?",
    i = if (length(known) > 0) "It takes {.arg {known}}." else "Give it the object alone.",
    i = if (generic %in% c("plot", "autoplot")) "To change a plot, add to it, as in {.code + ggplot2::labs(...)}."
  ), "argument")
}
