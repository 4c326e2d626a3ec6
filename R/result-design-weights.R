# The weights and replicates that qma_design() hands on.

# Changes to the respondents' weights, a column for each replicate. They are scaled so that the variance of a total
# is the sum of the squared changes in it, and for the job's own totals that is the one `found`.
weight_changes <- function(job, found, most) {
  responded <- job$problems[[1]]$responded
  units <- found$units[[1]]
  plan <- sampling_plan(job, most)
  amplitudes <- sqrt(units$fractions * (1 - units$chances)) * responded
  active <- sum(amplitudes > 0)
  # Nonresponse makes up no more of a variance than the sampling fraction, so a small one needs few replicates.
  extra <- min(active, most, max(ceiling(most * max(units$fractions * responded)), 30))
  check_limit(as.double(length(responded)) * (plan$count + extra), "cells", "Ask for fewer in {.arg replicates}.")
  # Each respondent has a replicate of its own if there are enough, and otherwise a random sign in every one.
  signs <- if (extra < active) {
    matrix(with_own_seed(job$control$seed, sample(c(-1, 1), active * extra, replace = TRUE)), active)
  }
  request <- list(replicates = plan, amplitudes = amplitudes, signs = signs, variables = totalled_values(job),
                  covariance = result_covariance(list(variance = variance_record(found))))
  made <- call_core(core_export, core_survey(job), request, control = job$control, on_failure = failure_handler(job))
  if (made$retreats > 0) {
    doubt <- retreat_doubt(made$retreats, plan$count)
    inform_qma(c("{doubt$text}", i = "{doubt$advice}"), doubt$cause)
  }
  matrix(made$changes, sum(responded))
}

sampling_plan <- function(job, most) {
  control <- replace(job$control, "replicates", most)
  if (job$sampled$replicated) {
    return(replicate_plan(job$sampled, "auto", control))
  }
  jackknife <- replicate_plan(job$sampled, "jackknife", control)
  if (jackknife$count <= most) jackknife else replicate_plan(job$sampled, "bootstrap", control)
}

# Each outcome's columns and then the respondents' indicator: the order of the core's totals.
totalled_values <- function(job) {
  do.call(cbind, lapply(job$problems, function(problem) cbind(problem$values, problem$responded)))
}

# The nearest weights, by chi-squared distance, that are at least `least` times the design weight and keep the totals.
# That is linear calibration with a lower bound, started from the weights by way of a tilt.
raise_weights <- function(weights, least, job) {
  problem <- job$problems[[1]]
  design_weights <- job$sampled$weights
  if (all((weights >= least * design_weights)[problem$responded])) {
    return(weights)
  }
  kept <- bind_encodings(side_matrix(problem$x, length(weights))$encoding, columns_encoding(totalled_values(job)))
  problem$z <- list(matrix = list(encoding = kept))
  problem$response <- list(
    method = "calibration", reads = "matrix", settings = list(link = "linear", bounds = c(least, Inf)),
    totals = as.vector(Matrix::crossprod(as_sparse_matrix(kept), weights)), values = 1 - weights / design_weights
  )
  job$control$normalize <- FALSE
  response_weights(problem, job, function(failure) {
    if (!failure$kind %in% c("no_solution", "unreachable")) return()
    abort_qma(c(
      "No weights of at least {least} times the design weight keep the fit's totals.",
      i = "Lower {.arg min_weight}, or fit a working model with fewer variables."
    ), "min_weight")
  })
}
