#' @export
response_kim_haziza <- function() {
  new_response("kim_haziza", "Kim and Haziza", list(link = "logistic"), reads = "matrix", to = "auto")
}

canonical_variances <- c(logit = "binomial", log = "poisson", identity = "gaussian", inverse = "Gamma")

# Kim and Haziza's equations tie the two models together. `models` holds both, and both formulas.
pair_kim_haziza <- function(models) {
  working <- models$working
  link <- working$settings$family$link
  if (!working$method %in% c("linear", "glm") || !is.null(working$given) || !all(link %in% names(canonical_variances))) {
    abort_qma(c(
      "{.fn response_kim_haziza} solves for the working model too, and can't do so for {working$label}.",
      i = "Use {.fn working_linear} without {.arg variance}, or {.fn working_glm} with a logit, log, identity or inverse link."
    ), "models")
  }
  models$working$settings$weighting <- "odds"
  models$working$label <- model_label(if (is.null(link)) "linear" else "generalised linear",
                                      if (!is.null(link)) paste(link, "link"), "weighted by the odds of nonresponse")
  if (is.null(link)) {
    models$response$method <- "calibration"
  } else {
    family <- list(variance = canonical_variances[[link]], link = link)
    models$working$settings$family <- models$response$settings$family <- family
    models$response$to <- "sample"
  }
  right <- function(formula) call("(", formula[[length(formula)]])
  union <- call("+", right(models$formula_y), right(models$formula_p))
  models$formula_y[[3]] <- models$formula_p[[length(models$formula_p)]] <- union
  models
}

# One set of probabilities can't be flat in several levels' models. Two levels under the logit link are one model.
check_kim_haziza_levels <- function(family, outcome) {
  if (ncol(outcome$values) > 1 + (family$link == "logit")) {
    abort_qma(c(
      "{.fn response_kim_haziza} with {.fn working_glm} takes one level of {.var {outcome$name}} at a time.",
      i = "Write the outcome as {.code I({outcome$name} == {quote_text(outcome$levels[1])})}, or use {.fn working_linear}."
    ), "models")
  }
}
