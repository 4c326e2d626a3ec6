#' @export
working_local_poly <- function(degree = 2, span = 0.75, bandwidth = NULL,
                               kernel = c("tricube", "epanechnikov", "gaussian"), weighting = c("none", "adjusted"),
                               surface = c("auto", "direct", "interpolate"), holdout = TRUE) {
  settings <- local_poly_settings(degree, span, bandwidth, kernel)
  settings$weighting <- check_choice(weighting, c("none", "adjusted"))
  settings$surface <- check_choice(surface, c("auto", "direct", "interpolate"))
  holdout <- check_flag(holdout)
  new_working("local_poly", local_poly_label(settings, holdout_label(holdout)), settings, reads = "features",
              holdout = holdout)
}

#' @export
response_local_poly <- function(degree = 1, span = 0.75, bandwidth = NULL, kernel = "tricube",
                                weighting = c("none", "design")) {
  settings <- c(local_poly_settings(degree, span, bandwidth, kernel),
                list(weighting = check_choice(weighting, c("none", "design")), surface = "auto", holdout = FALSE))
  new_response("local_poly", local_poly_label(settings), settings, reads = "features", fits_everyone = TRUE)
}

local_poly_settings <- function(degree, span, bandwidth, kernel) {
  if (!is.null(bandwidth) && !(is.numeric(bandwidth) && length(bandwidth) > 0 && all(is.finite(bandwidth) & bandwidth > 0))) {
    abort_argument("bandwidth", "NULL or numbers above 0", bandwidth)
  }
  if (!is.null(bandwidth)) storage.mode(bandwidth) <- "double"
  list(degree = check_whole(degree, least = 0, most = 20), span = if (is.null(bandwidth)) check_positive(span),
       bandwidth = bandwidth, kernel = check_choice(kernel, c("tricube", "epanechnikov", "gaussian")))
}

local_poly_label <- function(settings, ...) {
  window <- if (is.null(settings$bandwidth)) c("span", settings$span) else c("bandwidth", signif(settings$bandwidth, 4))
  model_label("local polynomial", paste("degree", settings$degree), paste(window, collapse = " "),
              if (settings$kernel != "tricube") settings$kernel, weighting_label(settings$weighting), ...)
}

# Fits a local polynomial's settings to the formula's numeric variables.
match_local_poly <- function(settings, numeric, argument) {
  if (length(numeric) > 4) {
    abort_qma(c("A local polynomial takes up to 4 numeric variables, and {.arg {argument}} has {length(numeric)}.",
                i = "Keep the most important, or use a forest."), "argument")
  }
  if (length(numeric) > 1 && settings$degree > 2) {
    abort_qma("With several numeric variables in {.arg {argument}}, {.arg degree} must be 0, 1 or 2.", "argument")
  }
  named <- names(settings$bandwidth)
  fits <- if (is.null(named)) length(settings$bandwidth) %in% c(0, 1, length(numeric)) else setequal(named, numeric)
  if (!fits) abort_qma("{.arg bandwidth} must be one number, or one for each of {.var {numeric}}.", "argument")
  if (!is.null(named)) settings$bandwidth <- settings$bandwidth[numeric]
  settings
}
