#' @keywords internal
#' @useDynLib qma, .registration = TRUE
"_PACKAGE"
