#' A stack of working models
#'
#' Combines several working models, in shares that the data choose. The printed result shows the shares.
#'
#' @section Definition:
#' \eqn{\hat m = \sum_j \alpha_j \hat m_j}{m = sum_j alpha_j m_j}, with shares that are 0 or more and add up to 1. They
#' minimise the estimator's variance, with each member's own final weights and held-out residuals. With `population`
#' that is the variance between the design's primary sampling units, plus that due to nonresponse. Without it, the
#' members differ only in the latter. Each outcome has its own shares.
#'
#' @section Needs:
#' Whatever its members need. They all read the same `formula_y`.
#'
#' @section Weights:
#' It has weights if every member's serve any variable. They reproduce the totals that all members with a share
#' reproduce, and are shaped by the outcome.
#'
#' @section Holding out:
#' The shares always come from held-out predictions. In the estimate, each member follows its own `holdout`.
#'
#' @section Variance:
#' The shares are treated as fixed. Replicates fit no member again.
#'
#' @param ... Working models, or strings that name them. An argument's name becomes the member's label. With none, the
#'   members are [working_linear()], [working_forest()] and [working_residual_forest()].
#' @inherit working_linear return
#' @family working models
#' @examples
#' data(api, package = "survey")
#' schools <- survey::svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
#'
#' fit <- qma_total(enroll ~ api.stu + stype, ~meals, schools, population = apipop,
#'                  working = "stack", control = qma_control(seed = 1))
#' fit
#' update(fit, working = working_stack("linear", curve = working_local_poly(degree = 1)))
#' @export
working_stack <- function(...) {
  models <- lapply(rlang::list2(...), as_working)
  if (length(models) == 0) models <- list(working_linear(), working_forest(), working_residual_forest())
  for (position in which(nzchar(rlang::names2(models)))) models[[position]]$label <- names(models)[position]
  members <- unname(unlist(lapply(models, model_members), recursive = FALSE))
  declared <- function(ability) vapply(members, `[[`, NA, ability)
  new_working("stack", paste("stack of", length(members)), members = members, holdout = any(declared("holdout")),
              takes_totals = all(declared("takes_totals")), has_weights = all(declared("has_weights")), shaped = TRUE,
              random = any(declared("random")))
}
