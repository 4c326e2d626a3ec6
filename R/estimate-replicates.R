# The core's totals under each replicate's weights.

# Returns `values`, with a row for each replicate and NA where it failed, and the first `failure`.
replicate_totals <- function(problem, job, plan, requests, base, refit, frame_rows) {
  if (is.null(plan)) {
    return(NULL)
  }
  task <- list(problem = c(core_problem(problem, job), list(frame_rows = frame_rows)), plan = plan, refit = refit,
               requests = requests, estimates = unlist(lapply(base, `[[`, "estimates")))
  if (!refit) task$fixed <- fixed_parts(problem, job, base)
  # A block's factors stay within some ten million numbers.
  width <- max(1e7 %/% length(problem$responded), 8)
  results <- map_blocks(plan$count, replicate_block, task, width = width, control = job$control, label = "Replicates")
  list(values = do.call(rbind, c(list(matrix(0, 0, length(task$estimates))), lapply(results, `[[`, "values"))),
       failure = Find(Negate(is.null), lapply(results, `[[`, "failure")))
}

fixed_parts <- function(problem, job, base) {
  gather <- function(name) bind_columns(lapply(base, `[[`, name))
  list(working = gather("working"), residuals = gather("residuals"), adjusted = response_weights(problem, job))
}

replicate_block <- function(which, task, control) {
  factors <- replicate_factors(replace(task$plan, "threads", control$threads), which)
  values <- matrix(NA_real_, length(which), length(task$estimates))
  if (task$refit) {
    result <- call_core(core_refit, task$problem, task$requests, factors, control = control)
    values[result$succeeded, ] <- t(result$values)
  } else {
    # The smoother stays as it is: its linearised part is replicated, and the response model is fitted again.
    result <- call_core(core_reweight, task$problem, factors, control = control)
    if (any(result$succeeded)) {
      changes <- cross_columns(factors[, result$succeeded, drop = FALSE] - 1, task$fixed$working) +
        cross_columns(result$values - task$fixed$adjusted, task$fixed$residuals)
      values[result$succeeded, ] <- sweep(changes, 2, task$estimates, `+`)
    }
  }
  list(values = values, failure = result$failure)
}

# Scaled so that their cross products are the covariance. Replicates that give no value for an estimate are left out
# of it, and the others count for more.
replicate_deviations <- function(estimates, plan) {
  replicates <- estimates$replicates
  weights <- plan$scale * rep_len(plan$rscales, nrow(replicates))
  usable <- is.finite(replicates) & weights > 0
  replicates[!usable] <- 0
  centre <- if (isTRUE(plan$mse)) estimates$values else colSums(replicates) / colSums(usable)
  deviations <- sweep(replicates, 2, centre) * sqrt(weights)
  deviations[!usable] <- 0
  inflation <- if (sum(weights) > 0) sum(weights) / colSums(usable * weights) else 1
  list(deviations = sweep(deviations, 2, sqrt(inflation), `*`), lost = colSums(!usable & weights > 0))
}
