#' @export
working_custom <- function(fit, predict, folds = 10) {
  learner <- new_learner(fit, predict, folds)
  new_working("custom", model_label("own learner", paste(learner$folds, "folds")), method = "known", holdout = TRUE,
              learner = learner, has_weights = FALSE, refit = TRUE, random = TRUE)
}

#' @export
response_custom <- function(fit, predict, folds = 10) {
  learner <- new_learner(fit, predict, folds)
  new_response("custom", model_label("own learner", paste(learner$folds, "folds")), method = "known", learner = learner,
               fits_everyone = TRUE, random = TRUE)
}

new_learner <- function(fit, predict, folds) {
  list(
    fit = check_function(fit, "function(formula, data) lm(formula, data)"),
    predict = check_function(predict, "function(model, newdata) predict(model, newdata)"),
    folds = check_whole(folds, least = 2)
  )
}
