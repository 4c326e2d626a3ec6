#' Response probabilities by maximum likelihood
#'
#' A binary regression of response on the terms of `formula_p`.
#'
#' @section Definition:
#' The fit is that of [stats::glm()] on the whole sample. With the logit link it solves
#' \deqn{\sum_{k \in s} c_k (R_k - \hat p_k) z_k = 0,}{sum_s c (R - p) z = 0,}
#' where \eqn{R} is 1 for a respondent and 0 otherwise. A category in which everybody responded gets probability 1.
#'
#' @section Needs:
#' The predictors of every sampled unit. Every category needs a respondent.
#'
#' @section Weights:
#' \eqn{d / \hat p}{d / p} meets no total exactly, and a wrong model can make a few of them very large.
#' [response_calibration()] is usually steadier. Small probabilities are kept, with a warning.
#'
#' @section Holding out:
#' None.
#'
#' @section Variance:
#' For the logit link, \eqn{\iota = -(c / d)(R - \hat p) z^\top \delta}{iota = -(c / d) (R - p) z' delta} in
#' [qma_variance]. For the residuals \eqn{e},
#' \deqn{\delta = \left(\sum_s c_k \hat p_k (1 - \hat p_k) z_k z_k^\top\right)^{-1} \sum_r \frac{d_k}{\hat p_k}
#' (1 - \hat p_k) e_k z_k.}{delta = (sum_s c p (1 - p) z z')^-1 sum_r (d / p) (1 - p) e z.}
#' The other links use their own scores. Replicates fit the model again.
#'
#' @param link String: `"logit"`, `"probit"` or `"cloglog"`.
#' @param weighting String: `"none"` for \eqn{c = 1}, or `"design"` for \eqn{c = d}.
#' @inherit response_calibration return
#' @family response models
#' @examples
#' data(nhanes, package = "survey")
#' people <- survey::svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR,
#'                             nest = TRUE, data = nhanes)
#'
#' qma_mean(HI_CHOL ~ agecat, ~agecat + factor(race), people,
#'          response = response_mle(weighting = "design"))
#' @export
response_mle <- function(link = c("logit", "probit", "cloglog"), weighting = c("none", "design")) {
  settings <- list(link = check_choice(link, c("logit", "probit", "cloglog")),
                   weighting = check_choice(weighting, c("none", "design")))
  new_response("mle", model_label("maximum likelihood", settings$link, weighting_label(settings$weighting)), settings,
               reads = "matrix")
}
