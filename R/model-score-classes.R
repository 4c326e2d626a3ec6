#' Weighting classes from a response model's scores
#'
#' Sorts the sampled units by another model's response probability, cuts them into classes of equal size, and treats
#' those as [response_classes()] does. The weights then vary less than the model's own, and need only its order to be
#' right. In return some bias is left within the classes: about a tenth of it with five.
#'
#' @section Definition:
#' The classes end at the quantiles of \eqn{\hat p}{p} among all sampled units, unweighted. Units with the same
#' \eqn{\hat p}{p} stay together, so there may be fewer classes than asked for. Each class needs a respondent.
#'
#' Standard errors and replicates keep the classes as they are.
#'
#' @param response A response model, or its name: the one that gives the scores.
#' @param classes A whole number: how many classes to cut.
#' @return A response model, of class `qma_response`.
#' @family response models
#' @examples
#' data(api, package = "survey")
#' schools <- survey::svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
#' qma_total(enroll ~ api.stu, ~ meals + ell, schools, response = response_score_classes(classes = 3))
#' @export
response_score_classes <- function(response = "mle", classes = 5) {
  model <- as_response(response)
  classes <- check_whole(classes, most = 1000)
  has_scores <- model$is_model && !model$tied && is.null(model$instruments) && !identical(model$to, "population")
  if (!has_scores || !is.null(model$settings$classes)) {
    abort_qma(c("Classes need a score for every sampled unit, and {.arg response} is {model$label}.",
                i = "Use a model of the sample's own response, such as {.val mle} or {.val forest}."), "models")
  }
  model$settings$classes <- classes
  label <- paste(classes, if (classes == 1) "class" else "classes", "of", model$label)
  model[c("name", "label", "to", "saturated")] <- list("score_classes", label, NULL, FALSE)
  model
}
