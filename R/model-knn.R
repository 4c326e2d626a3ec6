#' @export
working_knn <- function(k = 5, scale = TRUE, holdout = TRUE) {
  settings <- list(k = check_whole(k), scale = check_flag(scale))
  holdout <- check_flag(holdout)
  new_working("knn", knn_label(settings, holdout_label(holdout)), settings, reads = "features", holdout = holdout)
}

#' @export
response_knn <- function(k = 10, scale = TRUE) {
  settings <- list(k = check_whole(k), scale = check_flag(scale), holdout = FALSE)
  new_response("knn", knn_label(settings), settings, reads = "features", fits_everyone = TRUE)
}

knn_label <- function(settings, ...) {
  model_label("nearest neighbours", paste("k =", settings$k), if (!settings$scale) "unscaled", ...)
}
