#' A replicate design that carries the final weights
#'
#' Turns a fit into a `survey` design of its respondents. [survey::svymean()], [survey::svyby()], [survey::svyglm()]
#' and the rest then use the final weights, and their standard errors allow for the sampling design, for nonresponse
#' and for both models.
#'
#' @section The replicates:
#' Each replicate is the final weight plus its first-order change when the sample, or who responded, is disturbed. So no
#' model is fitted again, and no replicate can fail.
#'
#' * The sample is disturbed by the design's own replicates if it has them, by a jackknife if that takes no more than
#'   `replicates`, and otherwise by a bootstrap.
#' * Where the design has finite population corrections, up to `replicates` more carry the nonresponse variance that
#'   those corrections would remove. In a census they are the only ones.
#' * The replicates are then adjusted so that the totals of the fit's own outcomes have the covariance that the fit's
#'   variance method gives. Other variables keep their Monte Carlo error, about 3% of a standard error with 500 random
#'   replicates.
#' * Last, as in Fay's method, all changes are scaled so that no weight moves by more than half.
#'
#' The variance of a statistic \eqn{\hat\theta} is `design$scale` times \eqn{\sum_r (\hat\theta_r - \hat\theta)^2}.
#' Publish that scale and [survey::degf()] with the weights, and write the weights with all their digits.
#'
#' @section Limits:
#' * The weights of a forest, a stack or [working_known()] are shaped by one outcome. Other variables may use them, but
#'   then rest mostly on the response model. A message says so.
#' * [working_glm()] and [working_custom()] have no weights, nor has a stack that holds them.
#' * A domain's total from this design is the weighted sum over its respondents. The estimators' `by` also uses the
#'   predictions in a domain that is known beyond the respondents, so the two differ. Both add up to the same total.
#' * On a subset, `survey` counts degrees of freedom from the replicates, which overstates them if there are more
#'   replicates than PSUs. Pass `df = degf(design)` to [confint()], or `df.resid` to a model's [summary()].
#'
#' @param fit A result of [qma_total()] or its kin. One read back with [readRDS()] will do, without its frame.
#' @param outcome A string: the outcome whose weights to carry. Needed only if the fit's outcomes have different
#'   weights, because they have different respondents or each shaped its own.
#' @param replicates A whole number: the most replicates to make for sampling, and again for nonresponse. `NULL` takes
#'   the number in the fit's [qma_control()].
#' @param min_weight `NULL`, or a number above 0 and below 1: the least final weight, as a share of the design weight.
#'   Use it to be rid of negative weights, which [survey::svyglm()] refuses. The weights change as little as they can
#'   while keeping their sum and their totals of the outcomes and of the working model's variables.
#' @returns A `svyrep.design` with a row for each respondent, all the sample's columns, and the fit's degrees of
#'   freedom. `weights(design, "sampling")` gives the final weights, and `weights(design, "analysis")` the replicates.
#' @seealso [qma_impute()], and `vignette("tables-and-weights")` for writing a weight file.
#' @examples
#' library(survey)
#' data(api)
#' schools <- svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
#' fit <- qma_total(enroll ~ api.stu + stype, ~meals, schools)
#'
#' final <- qma_design(fit)
#' svytotal(~enroll, final)
#' svyby(~enroll, ~stype, final, svymean)
#' svyglm(enroll ~ meals, final)
#' @export
qma_design <- function(fit, outcome = NULL, replicates = NULL, min_weight = NULL) {
  fit <- open_result(fit)
  if (!is.null(replicates)) replicates <- check_count(replicates, "replicates", least = 2)
  if (!is.null(min_weight)) min_weight <- check_positive(min_weight, below = 1)
  served <- served_outcomes(fit, outcome)
  job <- overall_job(fit$job, served)
  found <- run_job(job, list(covariance = TRUE, units = TRUE))
  check_reproduced(same_units(found$units, fit$units[served]))

  weights <- fit$units[[served[1]]]$weights
  if (!is.null(min_weight)) weights <- raise_weights(weights, min_weight, job)
  changes <- weight_changes(job, found, replicates %||% job$control$replicates)
  design <- replicate_design(weights[job$problems[[1]]$responded], changes, job, fit$variance$df)
  design$call <- match.call()
  report_design(design, job)
  design
}

# The positions of the outcomes that share the chosen weights.
served_outcomes <- function(fit, outcome) {
  names <- outcome_names(fit$job)
  chosen <- if (is.null(outcome)) 1 else match(check_choice(outcome, unique(c(names, names[1])), "outcome"), names)
  weights <- lapply(fit$units, `[[`, "weights")
  if (is.null(weights[[chosen]])) abort_no_weights(fit$job$working, "A replicate design needs")
  same <- vapply(weights, agrees, NA, weights[[chosen]]) &
    vapply(fit$job$problems, function(problem) identical(problem$responded, fit$job$problems[[chosen]]$responded), NA)
  if (is.null(outcome) && !all(same)) {
    abort_qma(c(
      "The outcomes {.var {names}} don't share one set of weights, and a design holds only one.",
      i = "Choose whose to carry, as in {.code outcome = {quote_text(names[1])}}."
    ), "several_weights")
  }
  union(chosen, which(same))
}

# The job for the overall totals of some outcomes, each followed by the number of units.
overall_job <- function(job, served) {
  job$problems <- lapply(job$problems[served], function(problem) {
    add_domains <- function(sums) if (length(sums) > 0) matrix(rowSums(sums)) else sums
    if (problem$on_frame) problem$frame <- lapply(problem$frame, lapply, add_domains)
    replace(problem, "denominator", FALSE)
  })
  job$domains <- NULL
  job$statistic <- c(declarations(statistic_total()), with_units = TRUE)
  if (job$variance == "none") job$variance <- "auto"
  if (!job$sampled$replicated) check_design_variance(job$sampled)
  job
}

# survey::svrepdesign() would spend most of the time on a rank, to guess the degrees of freedom.
replicate_design <- function(weights, changes, job, df) {
  responded <- job$problems[[1]]$responded
  # A weight near 0 must not shrink the changes until rounding swamps them.
  room <- 0.5 * pmax(abs(weights), 0.002 * job$sampled$weights[responded])
  if (ncol(changes) < 2) changes <- cbind(changes, -changes, matrix(0, nrow(changes), 2))[, 1:2, drop = FALSE] / sqrt(2)
  largest <- max(abs(range(changes / room)))
  stretch <- if (largest > 1e-9) largest else 1
  structure(list(
    type = "other", scale = stretch^2, rscales = rep(1, ncol(changes)), rho = NULL, combined.weights = TRUE,
    variables = data_rows(job$sampled$data, job$sampled$rows[responded]), pweights = weights,
    repweights = weights + changes / stretch, degf = df, mse = TRUE
  ), class = "svyrep.design")
}

report_design <- function(design, job) {
  if (job$working$shaped) {
    inform_qma(c(
      "These weights were shaped by {.var {outcome_names(job)}}, through the working model, {job$working$label}.",
      i = "Other variables may use them, but then rest mostly on the response model."
    ), "shaped_weights")
  }
  negative <- sum(design$pweights < 0 | rowSums(design$repweights < 0) > 0)
  if (negative > 0) {
    warn_qma(c(
      "{negative} respondent{?s} ha{?s/ve} a negative final or replicate weight, which {.fn survey::svyglm} refuses.",
      i = "{.code qma_design(fit, min_weight = 0.1)} makes them all positive, and keeps the fit's totals."
    ), "negative_weights")
  }
}
