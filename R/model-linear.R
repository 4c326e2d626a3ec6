#' Linear working model
#'
#' Least squares on the terms of `formula_y`. This is the default working model.
#'
#' @section Definition:
#' \eqn{\hat m = x^\top \hat\beta}{m = x' beta}, where \eqn{\hat\beta}{beta} minimises
#' \deqn{\sum_{k \in r} \frac{c_k}{v_k} (y_k - x_k^\top \beta)^2.}{sum_r (c / v) (y - x' beta)^2.}
#' `weighting` sets \eqn{c} and `variance` sets \eqn{v}. Design weights give the generalised regression estimator.
#' With `y ~ 0 + x` and `variance = ~x` as well, they give the ratio estimator. Collinear columns are allowed.
#'
#' @section Needs:
#' The sample alone, a frame, or the population's totals of the model's columns.
#'
#' @section Weights:
#' They reproduce the totals of the model's columns, whatever the response model, and do not depend on the outcome.
#' They can be negative.
#'
#' @section Holding out:
#' Off by default, since a model with few columns hardly shrinks its residuals. Turn it on if there are many columns
#' for the number of respondents. It is exact, and a column that only the omitted PSU supports is dropped from that fit.
#' The weights then miss that column's total, so merge such a category with another.
#'
#' @section Variance:
#' Linearisation always uses held-out residuals. Replicates fit the model again.
#'
#' @param weighting String: `"none"` for \eqn{c = 1}, `"design"` for \eqn{c = d}, or `"adjusted"` for
#'   \eqn{c = d / \hat p}{c = d / p}.
#' @param variance `NULL`, or a one-sided formula such as `~ x` for a positive number to which the residual variance is
#'   proportional.
#' @param holdout Logical: whether a sampled unit is predicted from a fit without its primary sampling unit (PSU). See
#'   [qma_models].
#' @return A model of class `qma_working`, for the `working` argument of [qma_total()] and its kin.
#' @family working models
#' @examples
#' data(api, package = "survey")
#' schools <- survey::svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
#'
#' # The ratio estimator, adjusted for nonresponse.
#' qma_total(enroll ~ 0 + api.stu, ~meals, schools, population = apipop,
#'           working = working_linear("adjusted", variance = ~api.stu))
#' @export
working_linear <- function(weighting = c("none", "design", "adjusted"), variance = NULL, holdout = FALSE) {
  weighting <- check_choice(weighting, c("none", "design", "adjusted"))
  holdout <- check_flag(holdout)
  modelled <- if (!is.null(variance)) paste("variance", deparse1(check_one_sided(variance, "~ x")))
  new_working("linear", model_label("linear", weighting_label(weighting), modelled, if (holdout) "held out"),
              list(weighting = weighting), reads = "matrix", holdout = holdout, given = variance,
              takes_totals = TRUE, summable = TRUE, refit = TRUE)
}
