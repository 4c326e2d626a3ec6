#' Nearest-neighbour working model
#'
#' Predicts the mean outcome of the `k` nearest respondents.
#'
#' @section Definition:
#' Distance is Euclidean, and a mismatch in a category adds 2 to its square. Respondents tied at the edge share the
#' remaining weight equally, so the order of rows never matters. Design weights play no part in the fit.
#'
#' @section Needs:
#' The sample alone or a frame, and at least `k` respondents. It can't predict beyond the respondents' outcomes.
#'
#' @section Weights:
#' They add up to the number of units, and do not depend on the outcome.
#'
#' @section Holding out:
#' On by default. The search skips the unit's PSU, and the scaling leaves it out too.
#'
#' @section Variance:
#' Linearisation always uses held-out residuals. Replicates keep the neighbours fixed. Neither covers smoothing bias.
#'
#' @param k Whole number of neighbours.
#' @param scale Logical: whether to divide each numeric predictor by its standard deviation among the units that the
#'   model is fitted to.
#' @inheritParams working_linear
#' @inherit working_linear return
#' @family working models
#' @examples
#' data(api, package = "survey")
#' schools <- survey::svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
#'
#' qma_total(enroll ~ api.stu, ~meals, schools, population = apipop, working = working_knn(k = 3))
#' @export
working_knn <- function(k = 5, scale = TRUE, holdout = TRUE) {
  settings <- list(k = check_whole(k), scale = check_flag(scale))
  holdout <- check_flag(holdout)
  new_working("knn", knn_label(settings, holdout_label(holdout)), settings, reads = "features", holdout = holdout)
}

#' Nearest-neighbour response model
#'
#' Takes a unit's response probability to be the response rate among its neighbours.
#'
#' @section Definition:
#' \eqn{\hat p}{p} is the unweighted share of respondents among the `k` nearest sampled units. Distance and ties are as
#' in [working_knn()]. It is raised to `min_probability` of [qma_control()] if below it.
#'
#' @section Needs:
#' The predictors of every sampled unit.
#'
#' @section Weights:
#' \eqn{d / \hat p}{d / p} meets no total exactly. `qma_control(normalize = TRUE)` makes it add up to the design
#' weights.
#'
#' @section Holding out:
#' None. A unit is one of its own neighbours, which keeps a respondent's probability above 0.
#'
#' @section Variance:
#' In [qma_variance], \eqn{\iota = (1 - R / \hat p) \hat g}{iota = (1 - R / p) g}, where \eqn{\hat g}{g} is the same
#' smoother's held-out mean of the respondents' residuals. Replicates take that term, and fit nothing again.
#'
#' @inheritParams working_knn
#' @inherit response_calibration return
#' @family response models
#' @examples
#' data(api, package = "survey")
#' schools <- survey::svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
#'
#' qma_mean(enroll ~ api.stu, ~meals + api99, schools, response = response_knn(k = 15))
#' @export
response_knn <- function(k = 10, scale = TRUE) {
  settings <- list(k = check_whole(k), scale = check_flag(scale), holdout = FALSE)
  new_response("knn", knn_label(settings), settings, reads = "features", fits_everyone = TRUE)
}

knn_label <- function(settings, ...) {
  model_label("nearest neighbours", paste("k =", settings$k), if (!settings$scale) "unscaled", ...)
}
