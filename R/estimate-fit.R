# Runs a job: each outcome's fit and totals, then the statistic, its variance and the result.

# `frame_readers` read the population for each problem. A stored job has its sums already, and needs none.
run_job <- function(job, call, frame_readers = NULL, plan = variance_plan(job)) {
  fits <- Map(fit_problem, job$problems, frame_readers %||% list(NULL), MoreArgs = list(job = job, plan = plan))
  job$problems <- lapply(fits, `[[`, "problem")
  table <- tabulate_statistic(job, fits)
  spread <- estimate_spread(table$estimates, fits, job, plan)
  new_result(call, job, fits, table, spread)
}

with_fit <- function(problem, job, use, on_failure = failure_handler(problem, job)) {
  # A tilt changes the response model alone, so that the sums over the frame still belong to the working model.
  untilted <- problem
  untilted$response <- problem$untilted %||% problem$response
  handle <- call_core(core_fit, core_problem(untilted, job), control = job$control, on_failure = on_failure)
  on.exit(core_release(handle))
  if (!is.null(problem$untilted)) {
    tilted <- core_problem(problem, job)$response
    call_core(core_set_response, handle, tilted, control = job$control, on_failure = on_failure)
  }
  use(handle)
}

fit_problem <- function(problem, read_frame, job, plan) {
  ask <- function(routine, ...) {
    call_core(routine, ..., control = job$control, on_failure = failure_handler(problem, job))
  }
  # A generalised linear model predicts the whole frame again in each replicate.
  needs_rows <- problem$on_frame && job$working$method == "glm" && !is.null(plan$replicates)
  with_fit(problem, job, function(handle) {
    sums <- if (!is.null(read_frame)) read_frame(handle, problem, job$control, needs_rows)
    if (!is.null(sums)) problem[c("frame", "outside")] <- list(sums$frame, sums$outside)
    if (problem$on_frame) ask(core_set_frame, handle, problem$frame)

    refit <- job$working$refit && (!needs_rows || !is.null(sums$frame_rows))
    form <- list(dense = plan$dense, fixed = !is.null(plan$replicates) && !refit)
    totals <- function(request) ask(core_totals, handle, request, form)
    recipe <- totals_recipe(problem, job, function() totals(new_request(list(), problem$on_frame))$weights)
    answers <- lapply(recipe$requests, totals)
    base <- unlist(lapply(answers, function(answer) lapply(answer$totals, read_base_totals)), recursive = FALSE)
    list(
      problem = problem, recipe = recipe, base = base, weights = answers[[1]]$weights, chances = answers[[1]]$chances,
      units = ask(core_describe, handle),
      replicates = replicate_totals(problem, job, plan$replicates, recipe$requests, base, refit, sums$frame_rows)
    )
  })
}

read_base_totals <- function(totals) {
  c(totals["estimates"], lapply(totals[names(totals) != "estimates"], as_columns))
}

# How the variance will be found. Few columns are quickest, and most exact, as dense matrices.
variance_plan <- function(job) {
  method <- job$variance
  if (method == "auto" && !job$sampled$replicated) method <- "linearization"
  replicates <- if (!method %in% c("linearization", "none")) replicate_plan(job$sampled, method, job$control)
  cells <- as.double(domain_count(job)) * length(job$sampled$rows)
  list(method = if (is.null(replicates)) method else "replicates", replicates = replicates,
       fraction = replicates$fraction %||% job$sampled$fraction, df = replicates$df %||% job$sampled$df,
       dense = domain_count(job) <= 4 || cells <= 2e5)
}
