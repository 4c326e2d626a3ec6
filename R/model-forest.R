#' @export
working_forest <- function(trees = 500, mtry = NULL, node_size = 5, holdout = TRUE) {
  settings <- forest_settings(trees, mtry, node_size)
  holdout <- check_flag(holdout)
  new_working("forest", forest_label("forest", settings, holdout_label(holdout)), settings, reads = "features",
              holdout = holdout, shaped = TRUE, random = TRUE)
}

#' @export
working_residual_forest <- function(trees = 500, mtry = NULL, node_size = 5, holdout = TRUE) {
  settings <- forest_settings(trees, mtry, node_size)
  holdout <- check_flag(holdout)
  new_working("residual_forest", forest_label("forest on linear residuals", settings, holdout_label(holdout)), settings,
              reads = c("matrix", "features"), holdout = holdout, shaped = TRUE, random = TRUE)
}

#' @export
response_forest <- function(trees = 500, mtry = NULL, node_size = 20) {
  settings <- c(forest_settings(trees, mtry, node_size), list(holdout = TRUE))
  new_response("forest", forest_label("forest", settings), settings, reads = "features", fits_everyone = TRUE,
               random = TRUE)
}

forest_settings <- function(trees, mtry, node_size) {
  list(trees = check_count(trees, "trees"), mtry = if (!is.null(mtry)) check_whole(mtry),
       node_size = check_whole(node_size))
}

forest_label <- function(kind, settings, ...) {
  model_label(kind, paste(settings$trees, "trees"), if (!is.null(settings$mtry)) paste("mtry", settings$mtry),
              paste("node size", settings$node_size), ...)
}
