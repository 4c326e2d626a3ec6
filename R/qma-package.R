#' @section Where to start:
#' | To | See |
#' |---|---|
#' | Go from a design to a table | `vignette("qma")` |
#' | Estimate | [qma_total()], [qma_mean()], [qma_ratio()], [qma_quantile()] |
#' | Choose the two models | [qma_models], `vignette("method", "qma")` |
#' | Check an estimate | [summary.qma()], [qma_compare()] |
#' | Hand on weights or a completed file | [qma_design()], [qma_impute()] |
#' | Compare estimators by simulation | [qma_simulate()] |
#' | Find a classical estimator's call | `vignette("named-estimators", "qma")` |
#' | Look up a rule | [qma_inputs], [qma_domains], [qma_variance] |
#'
#' @section Conditions:
#' Errors inherit from `qma_error`, warnings from `qma_warning` and messages from `qma_message`. Each also has a class
#' for its cause, such as `qma_error_calibration`, for use in [tryCatch()].
#' @keywords internal
#' @importFrom rlang %||%
#' @importFrom stats coef confint fitted nobs residuals update vcov weights
#' @useDynLib qma, .registration = TRUE
"_PACKAGE"
