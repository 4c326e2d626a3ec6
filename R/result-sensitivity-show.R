check_sensitivity <- function(x) check_format(x, result_format)

#' @rdname qma_sensitivity
#' @usage NULL
#' @export
as.data.frame.qma_sensitivity <- function(x, row.names = NULL, optional = FALSE, ...) { # nolint: object_name_linter.
  check_dots("as.data.frame")
  table <- check_sensitivity(x)$table
  row.names(table) <- row.names
  table
}

#' @rdname qma_sensitivity
#' @param digits,rows Whole numbers: the significant digits, and the most rows, to print.
#' @export
print.qma_sensitivity <- function(x, digits = max(3, getOption("digits") - 2), rows = 30, ...) {
  check_dots("print")
  table <- as.data.frame(x)
  cat("Sensitivity of the ", x$statistic, " to response that depends on the outcome\n", sep = "")
  cat(strwrap(tilt_descriptions(x$scales), getOption("width") - 2, exdent = 2), "", sep = "\n")

  shown <- utils::head(table[order(rep_len(seq_len(nrow(x$original)), nrow(table))), ], rows)
  notes <- unique(shown$note[!is.na(shown$note)])
  shown$note <- if (length(notes) > 0) ifelse(is.na(shown$note), "", paste0("[", match(shown$note, notes), "]"))
  print_figures(shown, x$captions, digits, x$level)
  print_more(nrow(table) - rows, "more row", "as.data.frame()")
  if (length(notes) > 0) {
    cat("", strwrap(paste0("[", seq_along(notes), "] ", notes), getOption("width") - 2, exdent = 4), sep = "\n")
  }
  invisible(x)
}

tilted_scale <- function(link) {
  c(logistic = "logit p", raking = "log p", linear = "-1/p", bounded = "the bounded logit")[link]
}

tilt_descriptions <- function(scales) {
  figure <- function(values) vapply(signif(values, 6), format, "")
  c(
    sprintf("For %s, %s gains tilt * (%s %s %s) / %s.", scales$outcome, tilted_scale(scales$link), scales$by,
            ifelse(scales$mean < 0, "+", "-"), figure(abs(scales$mean)), figure(scales$sd)),
    if (any(scales$replaced)) "Logistic calibration stands in for the response model, so tilt 0 differs from the fit."
  )
}
