#' @export
response_mle <- function(link = c("logit", "probit", "cloglog"), weighting = c("none", "design")) {
  settings <- list(link = check_choice(link, c("logit", "probit", "cloglog")),
                   weighting = check_choice(weighting, c("none", "design")))
  new_response("mle", model_label("maximum likelihood", settings$link, weighting_label(settings$weighting)), settings,
               reads = "matrix")
}
