#' Random forest working models
#'
#' `working_forest()` is Breiman's regression forest. `working_residual_forest()` fits an unweighted linear model and
#' adds a forest grown on its residuals, so that it follows a trend beyond the respondents' range.
#'
#' @section Definition:
#' Each tree is grown on a bootstrap sample of the primary sampling units (PSUs) that have respondents, with the splits
#' that most reduce the squared error. A category is split by ordering its levels by their means in the node. The
#' levels of a factor outcome share their trees. Design weights play no part in the fit.
#'
#' The trees depend on `seed` in [qma_control()], but not on the order of rows or the number of threads.
#'
#' @section Needs:
#' The sample alone, or a frame. A plain forest can't predict beyond the respondents' outcomes.
#'
#' @section Weights:
#' Given its splits a forest is a weighted mean of outcomes, so it has weights. They add up to the number of units, and
#' those of `working_residual_forest()` also reproduce the totals of the linear model's columns. They are shaped by the
#' outcome, so they may serve other variables less well.
#'
#' @section Holding out:
#' On by default. A sampled unit is predicted by the trees whose bag lacks its PSU. In `working_residual_forest()` the
#' linear part is held out too, but the trees are grown on the residuals of the whole linear fit.
#'
#' @section Variance:
#' Linearisation always uses held-out residuals. Replicates keep the trees fixed. Neither covers smoothing bias.
#'
#' @param trees Whole number of trees, at most 20,000. At least two are grown.
#' @param mtry Whole number of predictors tried at each split, or `NULL` for a third of them, and at least one.
#' @param node_size Whole number. A node with this many draws or fewer is not split.
#' @inheritParams working_linear
#' @inherit working_linear return
#' @family working models
#' @examples
#' data(api, package = "survey")
#' schools <- survey::svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
#'
#' fit <- qma_total(enroll ~ api.stu + stype + api99, ~meals, schools, population = apipop,
#'                  working = working_forest(trees = 200), control = qma_control(seed = 1))
#' fit
#' update(fit, working = working_residual_forest(trees = 200))
#' @export
working_forest <- function(trees = 500, mtry = NULL, node_size = 5, holdout = TRUE) {
  settings <- forest_settings(trees, mtry, node_size)
  holdout <- check_flag(holdout)
  new_working("forest", forest_label("forest", settings, holdout_label(holdout)), settings, reads = "features",
              holdout = holdout, shaped = TRUE, random = TRUE)
}

#' @rdname working_forest
#' @export
working_residual_forest <- function(trees = 500, mtry = NULL, node_size = 5, holdout = TRUE) {
  settings <- forest_settings(trees, mtry, node_size)
  holdout <- check_flag(holdout)
  new_working("residual_forest", forest_label("forest on linear residuals", settings, holdout_label(holdout)), settings,
              reads = c("matrix", "features"), holdout = holdout, shaped = TRUE, random = TRUE)
}

#' Random forest response model
#'
#' Estimates response probabilities with a regression forest on the response indicator.
#'
#' @section Definition:
#' The forest of [working_forest()] is grown on the whole sample, with 1 for respondents and 0 for the others.
#' Noise in a probability inflates its inverse, so the odds of nonresponse are rescaled until the respondents' weights
#' add up to the sample's. Probabilities are then raised to `min_probability` of [qma_control()] if below it.
#'
#' @section Needs:
#' The predictors of every sampled unit.
#'
#' @inheritSection response_knn Weights
#'
#' @section Holding out:
#' Always. A unit's probability comes from the trees whose bag lacks its primary sampling unit.
#'
#' @inheritSection response_knn Variance
#'
#' @inheritParams working_forest
#' @param node_size Whole number: a node with no more units than this is not split. `NULL` tries 5%, 15% and 35% of the
#'   sample, and takes the one whose held-out probabilities are likeliest. Small nodes bias the estimate.
#' @inherit response_calibration return
#' @family response models
#' @examples
#' data(api, package = "survey")
#' schools <- survey::svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
#'
#' qma_mean(enroll ~ api.stu, ~meals + api99 + stype, schools,
#'          response = response_forest(trees = 200), control = qma_control(seed = 1))
#' @export
response_forest <- function(trees = 500, mtry = NULL, node_size = NULL) {
  settings <- c(forest_settings(trees, mtry, node_size %||% 1), list(holdout = TRUE, rescales = TRUE))
  if (is.null(node_size)) settings[c("node_size", "node_shares")] <- list(NULL, c(0.05, 0.15, 0.35))
  new_response("forest", forest_label("forest", settings), settings, reads = "features", fits_everyone = TRUE,
               random = TRUE)
}

forest_settings <- function(trees, mtry, node_size) {
  list(trees = check_count(trees, "trees"), mtry = if (!is.null(mtry)) check_whole(mtry),
       node_size = check_whole(node_size))
}

forest_label <- function(kind, settings, ...) {
  model_label(kind, paste(settings$trees, "trees"), if (!is.null(settings$mtry)) paste("mtry", settings$mtry),
              paste("node size", settings$node_size %||% "by likelihood"), ...)
}
