#' Working and response models
#'
#' The working model predicts the outcome from the right side of `formula_y`, and is fitted to the respondents. The
#' response model gives the probability of responding from the right side of `formula_p`. A model that needs no
#' argument can be named without its prefix: `working = "forest"` is `working = working_forest()`.
#'
#' @section Working models:
#' | Model | Use it for | Totals | Weights |
#' |---|---|---|---|
#' | [working_linear()] | Most work: the default | Yes | Yes |
#' | [working_glm()] | Shares and counts | No | No |
#' | [working_local_poly()] | A smooth curve | No | Yes |
#' | [working_knn()] | Few predictors | No | Yes |
#' | [working_forest()] | Many predictors | No | Yes |
#' | [working_residual_forest()] | The same, with a trend | No | Yes |
#' | [working_stack()] | Letting the data choose | By member | By member |
#' | [working_index()] | Quantiles | No | Yes |
#' | [working_custom()] | Any R learner | No | No |
#' | [working_known()] | Given predictions | Yes | Limited |
#' | [working_none()] | Weighting alone | Not used | Yes |
#'
#' Every model works from the sample alone or with a frame, and those marked also with population totals. Quantiles,
#' and domains known only for respondents, need weights that serve any variable, which those of [working_known()] do
#' not.
#'
#' @section Response models:
#' | Model | Use it for | Nonrespondents' predictors |
#' |---|---|---|
#' | [response_calibration()] | Most work: the default | Or population totals |
#' | [response_classes()] | Weighting classes | Or population counts |
#' | [response_score_classes()] | Classes of another model's scores | Needed |
#' | [response_mle()] | Logistic regression | Needed |
#' | [response_kim_haziza()] | Both models at once | Or totals, if linear |
#' | [response_local_poly()] | A smooth curve | Needed |
#' | [response_knn()] | Few predictors | Needed |
#' | [response_forest()] | Many predictors | Needed |
#' | [response_custom()] | Any R learner | Needed |
#' | [response_known()] | A second phase | Not needed |
#' | [response_none()] | Full response, imputation | Not needed |
#'
#' @section Holding out:
#' A flexible model that predicts a respondent from a fit containing it shrinks that respondent's residual. The
#' response model then has too little to correct, and the estimate is biased even if that model is right.
#'
#' With `holdout = TRUE`, a sampled unit's prediction \eqn{\hat m^-}{m-} comes from a fit without its primary sampling
#' unit (PSU), whether or not the unit responded. Without clusters, each unit is its own PSU. The sum over a frame
#' becomes
#' \deqn{T = \sum_{k \in U} \hat m_k + \sum_{k \in s} (\hat m^-_k - \hat m_k),}{T = sum_U m + sum_s (m- - m),}
#' so the sample needs no link to the frame's rows. `holdout = FALSE` gives the estimators as Hasler and Eustache
#' define them.
#'
#' @section Needs:
#' A working model's predictors must be known for respondents and, without `population`, for nonrespondents too. With
#' a frame and `holdout = TRUE`, they must also be known for nonrespondents who share a PSU with a respondent.
#'
#' @examples
#' working_forest(trees = 200)
#' response_calibration("raking", bounds = c(1, 4))
#' @name qma_models
NULL
