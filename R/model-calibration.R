#' @export
response_calibration <- function(link = c("logistic", "linear", "raking"), to = c("auto", "sample", "population"),
                                 bounds = NULL, instruments = NULL) {
  link <- check_choice(link, c("logistic", "linear", "raking"))
  to <- check_choice(to, c("auto", "sample", "population"))
  if (!is.null(bounds) && !(is.numeric(bounds) && length(bounds) == 2 && isTRUE(bounds[1] < bounds[2] && bounds[2] > 0))) {
    abort_argument("bounds", "a lower and a higher limit for 1/p, such as c(1, 5)", bounds)
  }
  label <- model_label(
    "calibration", link, if (!is.null(bounds)) paste("bounds", bounds[1], "to", bounds[2]),
    if (!is.null(instruments)) paste("instruments", deparse1(check_one_sided(instruments, "~ y + v")))
  )
  new_response("calibration", label, list(link = link, bounds = if (!is.null(bounds)) as.double(bounds)),
               reads = "matrix", to = to, instruments = instruments)
}

#' @export
response_classes <- function() {
  new_response("classes", "weighting classes", list(link = "linear"), method = "calibration", reads = "cells", to = "auto")
}
