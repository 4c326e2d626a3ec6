#' Steps of a weighting
#'
#' What [qma_weights()] does to the weights. Each step takes the weights \eqn{w} of the rows still in play, and needs
#' its variables for those rows only.
#'
#' * `adjust_response()` gives respondents \eqn{w / \hat p}{w / p}, and the others leave. The response model is fitted
#'   with \eqn{w} as its design weights, and always to the rows in play.
#' * `adjust_eligibility()` does the same for "the status is known". The ineligible then leave too, and take their share
#'   of the unknown with them.
#' * `adjust_calibration()` gives \eqn{w F(x^\top \lambda)}{w F(x' lambda)}, where \eqn{\lambda}{lambda} makes the
#'   totals of \eqn{x} the population's. The weights are those of [survey::calibrate()].
#'
#' @section Units:
#' With `unit = ~household`, a response or eligibility step fits one row for each household, whose weight is the mean of
#' its rows'. The indicator and the variables must be the same for all its rows. An identifier must be unique over the
#' whole sample: for one that starts again in each area, write `~ area + household`. A unit whose rows lie in
#' several primary sampling units draws a warning.
#'
#' A calibration step gives a household's rows in play their mean weight and their mean \eqn{x}, so that they end with
#' one weight (Lemaître and Dufour 1987). `unit_formula` adds totals that count households, such as households by size.
#' Those count the households that have a row in play.
#'
#' One weight for a household undoes part of an earlier step for persons. In a simulated household survey that cost a
#' bias of about half a percent: see `vignette("household-survey")`.
#'
#' @section Predictions as variables:
#' `predicted(income ~ tax + age, "forest")` is a term for a step's formula. It fits the working model to the rows in
#' play that have the outcome, and is each row's prediction from a fit without its primary sampling unit. A category
#' gives a column for each level but the first. Its predictors must be known for every row in play, and in a
#' response step with a `unit` they must be the same for all its rows.
#'
#' Holding a row out moves its prediction against its own residual. If the step's other terms explain nearly all the
#' rest, as in `~ age + predicted(income ~ age)`, that move would make the standard error far too small. Such
#' predictions come from the fit to all rows. So do those with few distinct values, if the response model is a smoother.
#'
#' In a calibration step its total is that of the predictions over `population`, which must then be a frame unless the
#' model is linear. This is model calibration (Wu and Sitter 2001). It makes the one weight doubly robust for each
#' outcome so named: right if the response models are, or if that working model is. The variance holds the predictions
#' fixed.
#'
#' @param formula A formula.
#'   * For `adjust_response()`, `responded ~ z1 + z2`. The left side is any indicator that `formula_p` of [qma_total()]
#'     takes.
#'   * For `adjust_eligibility()`, `eligible ~ z1 + z2`. The left side is `TRUE`, `FALSE`, or `NA` for unknown.
#'   * For `adjust_calibration()`, `~ x1 + x2`.
#'   * For `predicted()`, `y ~ x1 + x2`.
#' @param response A [response model][qma_models], or its name.
#' @param unit `NULL`, or a one-sided formula that identifies the units, such as `~household`.
#' @param population,unit_population A frame or totals, in any form that [qma_total()] takes. The second counts units.
#'   Totals from another survey carry their variance into every estimate.
#' @param link A string. \eqn{F(u)} is \eqn{e^u}{exp(u)} for `"raking"`, and \eqn{1 + u} for `"linear"`, which can give
#'   negative weights. `"logit"` is a logistic curve between the `bounds`, and needs them.
#' @param bounds `NULL`, or two numbers: the least and the greatest factor of this step. Raking and linear factors are
#'   cut off at them.
#' @param limits `NULL`, or two numbers: the least and the greatest weight after this step. Either may be infinite.
#' @param unit_formula `NULL`, or a one-sided formula of variables that describe a unit.
#' @param working A [working model][qma_models], or its name.
#' @return A step, of class `qma_step`. `predicted()` has a meaning only inside a step's formula.
#' @references Lemaître, G. and Dufour, J. (1987). An integrated method for weighting persons and families. *Survey
#'   Methodology*, 13, 199–207.
#'
#'   Wu, C. and Sitter, R. R. (2001). A model-calibration approach to using complete auxiliary information from survey
#'   data. *Journal of the American Statistical Association*, 96, 185–193.
#' @family weighting
#' @examples
#' data(api, package = "survey")
#' schools <- survey::svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
#' qma_weights(
#'   schools,
#'   adjust_response(!is.na(enroll) ~ meals, response = "mle"),
#'   adjust_calibration(~ stype + predicted(api00 ~ api99 + meals),
#'                      population = apipop, limits = c(5, 250))
#' )
#' @export
adjust_response <- function(formula, response = "calibration", unit = NULL) {
  check_formula(if (!missing(formula)) formula, "formula", sides = 2, example = "responded ~ z1 + z2")
  new_step("response", formula, unit, response = as_step_response(response))
}

#' @rdname adjust_response
#' @export
adjust_eligibility <- function(formula, response = "calibration", unit = NULL) {
  check_formula(if (!missing(formula)) formula, "formula", sides = 2, example = "eligible ~ z1 + z2")
  new_step("eligibility", formula, unit, response = as_step_response(response))
}

#' @rdname adjust_response
#' @export
adjust_calibration <- function(formula, population, link = c("raking", "linear", "logit"), bounds = NULL,
                               limits = NULL, unit = NULL, unit_formula = NULL, unit_population = NULL) {
  formula <- check_one_sided(formula, "~ region + sex * age")
  link <- check_choice(link, c("raking", "linear", "logit"))
  bounds <- check_range(bounds, "the least and the greatest factor, such as c(0.5, 2)")
  limits <- check_range(limits, "the least and the greatest weight, such as c(1, 500)")
  if (missing(population) || is.null(population)) {
    abort_qma("{.fn adjust_calibration} needs {.arg population}: a frame, or totals.", "population")
  }
  if (link == "logit" && (is.null(bounds) || !all(is.finite(bounds)))) {
    abort_qma("The logit link needs finite {.arg bounds}, such as {.code c(0.5, 2)}.", "argument")
  }
  check_unit_totals(unit, unit_formula, unit_population)
  new_step("calibration", formula, unit, population = population, link = link, bounds = bounds, limits = limits,
           unit_formula = unit_formula, unit_population = unit_population)
}

#' @rdname adjust_response
#' @export
predicted <- function(formula, working = "linear") {
  check_formula(if (!missing(formula)) formula, "formula", sides = 2, example = "income ~ tax + age")
  working <- as_working(working)
  if (!working$is_model) abort_qma("{.fn predicted} needs a working model, such as {.val linear}.", "models")
  structure(list(formula = formula, working = working), class = "qma_predicted")
}

new_step <- function(kind, formula, unit, ...) {
  if (!is.null(unit)) check_one_sided(unit, "~household")
  structure(list(kind = kind, formula = formula, unit = unit, ...), class = "qma_step")
}

check_unit_totals <- function(unit, unit_formula, unit_population) {
  if (is.null(unit_formula) && is.null(unit_population)) {
    return(invisible())
  }
  if (is.null(unit) || is.null(unit_formula) || is.null(unit_population)) {
    abort_qma("Totals that count units need all of {.arg unit}, {.arg unit_formula} and {.arg unit_population}.",
              "argument")
  }
  check_one_sided(unit_formula, "~ size")
}

check_range <- function(range, wanted, argument = deparse1(substitute(range))) {
  if (is.null(range)) {
    return(NULL)
  }
  if (!is.numeric(range) || length(range) != 2 || !isTRUE(range[1] < range[2] && range[2] > 0)) {
    abort_argument(argument, wanted, range)
  }
  as.double(unname(range))
}

as_step_response <- function(response) {
  model <- as_response(response)
  if (identical(model$to, "population")) {
    abort_qma(c("A response step is fitted to the rows in play, and has no population.",
                i = "Follow it with {.fn adjust_calibration}."), "models")
  }
  # For a linear working model on the same variables, those equations are a logistic calibration.
  if (model$tied) model$method <- "calibration"
  model
}

# How a step was asked for, as plain text.
step_description <- function(step) {
  between <- function(name, range) if (!is.null(range)) paste(name, range[1], "to", range[2])
  method <- step$response$label %||%
    model_label(step$link, between("bounds", step$bounds), between("limits", step$limits),
                if (!is.null(step$unit_formula)) paste("totals of units", deparse1(step$unit_formula)))
  list(kind = step$kind, formula = deparse1(step$formula), method = method,
       unit_name = if (!is.null(step$unit)) deparse1(step$unit[[2]]), unit_columns = all.vars(step$unit),
       unit_formula = if (!is.null(step$unit_formula)) deparse1(step$unit_formula))
}

step_title <- function(kind, formula, unit, method) {
  paste0(capitalised(kind), ": ", formula, ifelse(unit == "row", "", paste(", for each", unit)), "; ", method)
}

#' @export
print.qma_step <- function(x, ...) {
  check_dots("print")
  own <- step_description(x)
  cat(step_title(own$kind, own$formula, own$unit_name %||% "row", own$method), "\n", sep = "")
  invisible(x)
}
