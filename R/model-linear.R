#' @export
working_linear <- function(weighting = c("none", "design", "adjusted"), variance = NULL, holdout = FALSE) {
  weighting <- check_choice(weighting, c("none", "design", "adjusted"))
  holdout <- check_flag(holdout)
  spread <- if (!is.null(variance)) paste("variance", deparse1(check_one_sided(variance, "~ x")))
  new_working("linear", model_label("linear", weighting_label(weighting), spread, if (holdout) "held out"),
              list(weighting = weighting), reads = "matrix", holdout = holdout, given = variance,
              takes_totals = TRUE, refit = TRUE)
}
