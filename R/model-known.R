#' @export
working_known <- function(prediction) {
  prediction <- check_one_sided(prediction, "~ m")
  new_working("known", model_label("known", deparse1(prediction[[2]])), given = prediction, takes_totals = TRUE,
              has_weights = FALSE, shaped = TRUE, refit = TRUE)
}

#' @export
working_none <- function() new_working("none", "none", takes_totals = TRUE, refit = TRUE)

#' @export
response_known <- function(probability) {
  probability <- check_one_sided(probability, "~ p")
  new_response("known", model_label("known", deparse1(probability[[2]])), given = probability)
}

#' @export
response_none <- function() new_response("none", "none")
