#' A stack of working models
#'
#' Combines several working models, in shares that the data choose. The printed result shows the shares.
#'
#' @section Definition:
#' \eqn{\hat m = \sum_j \alpha_j \hat m_j}{m = sum_j alpha_j m_j}, with shares that are 0 or more and add up to 1. They
#' minimise the held-out residuals' part in the variance,
#' \deqn{\sum_{k \in r} a_k (a_k - b_k) (y_k - \hat m^-_k)^2,}{sum_r a (a - b) (y - m-)^2,}
#' where \eqn{a = d / \hat p}{a = d / p}, and \eqn{b} is 1 with `population` and \eqn{d} without. Each outcome has its
#' own shares.
#'
#' This is the variance in a large sample. It ignores clustering, and that each member has final weights of its own.
#' In a small sample, or one unlike the frame, the stack can have a larger standard error than its best member.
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
