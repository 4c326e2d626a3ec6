# Runs a job: one call to the core fits every outcome, and gives the statistic with its variance.

# `wants` are flags for the `covariance`, the variance due to `nonresponse`, the `units`' predictions, and whether
# to leave out the `shapes`. `held` is what with_fits() gives.
run_core <- function(job, wants = list(), plan = variance_plan(job), held = NULL, on_failure = NULL) {
  arranged <- arrange_problems(job)
  survey <- core_survey(job, arranged, held$rows)
  request <- c(wants, list(
    statistic = job$statistic, replicates = plan$replicates,
    design = if (plan$method == "linearization") core_design(job$sampled, job$domains$codes),
    fractions = if (plan$method != "none") job$sampled$fraction
  ))
  request$shapes <- plan$method != "none" && !isFALSE(wants$shapes)
  elsewhere <- if (plan_workers() > 0 && isTRUE(plan$replicates$count > 0)) {
    replicate_on_workers(survey, request, job$control, on_failure)
  }
  request$done <- elsewhere$values
  found <- call_core(core_estimate, survey, request, held$handle, control = job$control, on_failure = on_failure,
                     label = if (is.null(plan$replicates)) "Fitting" else "Replicates")
  found$replicates <- elsewhere %||% found$replicates
  found$units <- Map(unit_results, job$problems, found$blocks[block_numbers(arranged)], found$outcomes)
  shapes <- matrix(found$shapes, 4)
  found$shapes <- list2DF(lapply(c(value = 1, error = 2, skewness = 3, largest = 4), function(at) shapes[at, ]))
  found$plan <- plan
  if (plan$method == "none") {
    return(found)
  }
  with_uncertain_totals(found, job, function(job) run_core(job, plan = list(method = "none"), on_failure = on_failure))
}

variance_plan <- function(job) {
  method <- job$variance
  if (method == "auto" && !job$sampled$replicated) method <- "linearization"
  replicates <- if (!method %in% c("linearization", "none")) replicate_plan(job$sampled, method, job$control)
  list(method = if (is.null(replicates)) method else "replicates", replicates = replicates,
       df = replicates$df %||% job$sampled$df)
}

replicate_on_workers <- function(survey, request, control, on_failure) {
  blocks <- map_blocks(request$replicates$count, replicate_block, survey, request[c("statistic", "replicates")],
                       width = Inf, control = control, label = "Replicates")
  for (block in blocks) if (inherits(block, "qma_failure")) raise_failure(block, on_failure)
  gather <- function(name) lapply(blocks, `[[`, name)
  list(values = do.call(cbind, gather("values")), failures = unlist(gather("failures")),
       retreats = sum(unlist(gather("retreats"))))
}

# A failure of the whole sample's fit is returned, for the analyst's process to word.
replicate_block <- function(which, survey, request, control) {
  tryCatch(call_core(core_estimate, survey, c(request, list(which = which)), NULL, control = control)$replicates,
           qma_error_core = function(error) structure(error$failure, class = "qma_failure"))
}

# What the models say of each sampled unit, with NA where they don't know its predictors.
unit_results <- function(problem, units, outcome) {
  if (any(problem$unknown_z)) units$probabilities[problem$unknown_z] <- NA
  units$floored <- problem$response$floored %||% units$floored
  for (name in if (ncol(outcome$fitted) > 0) c("fitted", "held_out")) {
    units[[name]] <- structure(replace(outcome[[name]], problem$unknown_x, NA), dimnames = dimnames(problem$values))
  }
  units
}

# d/p from the response model alone.
response_weights <- function(problem, job, on_failure = NULL) {
  problem[c("members", "on_frame", "frame")] <- list(list(unclass(working_none())), FALSE, NULL)
  problem$denominator <- FALSE
  job[c("problems", "domains", "variance", "working", "statistic")] <-
    list(list(problem), NULL, "none", declarations(working_none()), statistic_total())
  run_core(job, on_failure = on_failure)$units[[1]]$weights
}
