# Changes to the respondents' weights, a column for each replicate. They are scaled so that the variance of a total
# is the sum of the squared changes in it.

weight_changes <- function(fit, job, most) {
  problem <- fit$problem
  plan <- sampling_plan(job, most)
  credit <- response_factors(list(fit), job$sampled$weights, plan$fraction)[[1]]$credit
  amplitudes <- sqrt(credit * (1 - fit$chances)) * problem$responded
  # Nonresponse makes up no more of a variance than the sampling fraction, so a small one needs few replicates.
  extra <- min(sum(amplitudes > 0), most, max(ceiling(most * max(credit * problem$responded)), 30))
  check_limit(as.double(length(amplitudes)) * (plan$count + extra), "cells", "Ask for fewer in {.arg replicates}.")
  levels <- sampling_disturbances(plan, length(amplitudes))
  jumps <- response_disturbances(amplitudes, extra, job$control$seed)

  with_fit(problem, job, function(handle) {
    in_blocks <- function(columns, change) {
      positions <- seq_len(ncol(columns))
      lapply(split(positions, (positions - 1) %/% max(2e6 %/% nrow(columns), 8)), function(block) {
        change(columns[, block, drop = FALSE], matrix(0, nrow(columns), length(block)))
      })
    }
    change <- function(levels, jumps) linear_changes(handle, fit, job, levels, jumps)[problem$responded, , drop = FALSE]
    blocks <- c(in_blocks(levels, change), in_blocks(jumps, function(jumps, zeros) change(zeros, jumps)))
    do.call(cbind, c(list(matrix(0, sum(problem$responded), 0)), unname(blocks)))
  })
}

sampling_plan <- function(job, most) {
  control <- replace(job$control, "replicates", most)
  if (job$sampled$replicated) {
    return(replicate_plan(job$sampled, "auto", control))
  }
  jackknife <- replicate_plan(job$sampled, "jackknife", control)
  if (jackknife$count <= most) jackknife else replicate_plan(job$sampled, "bootstrap", control)
}

sampling_disturbances <- function(plan, rows) {
  weights <- plan$scale * rep_len(plan$rscales, plan$count)
  used <- which(weights > 0)
  if (length(used) == 0) {
    return(matrix(0, rows, 0))
  }
  factors <- replicate_factors(plan, used)
  (factors - if (isTRUE(plan$mse)) 1 else rowMeans(factors)) * rep(sqrt(weights[used]), each = rows)
}

# Each respondent has a replicate of its own if there are enough, and otherwise a random sign in every one.
response_disturbances <- function(amplitudes, count, seed) {
  active <- which(amplitudes > 0)
  jumps <- matrix(0, length(amplitudes), count)
  jumps[active, ] <- amplitudes[active] * if (length(active) == count) {
    diag(1, count)
  } else {
    with_own_seed(seed, sample(c(-1, 1), length(active) * count, replace = TRUE)) / sqrt(count)
  }
  jumps
}

linear_changes <- function(handle, fit, job, levels, jumps) {
  request <- list(weights = fit$weights, on_frame = fit$problem$on_frame, levels = levels, jumps = jumps)
  changes <- call_core(core_weight_changes, handle, request, control = job$control)
  if (job$working$has_weights) {
    return(changes)
  }
  # Known predictions are not linear in the outcome. The least correction gives it, and the number of units, their due.
  gather <- function(name) bind_columns(lapply(fit$base, `[[`, name))
  due <- crossprod(gather("influence"), levels) + crossprod(gather("jump"), jumps)
  values <- cbind(fit$problem$values, fit$problem$responded)
  root <- sqrt(abs(fit$units$adjusted))
  basis <- qr(values * root)
  kept <- seq_len(basis$rank)
  gap <- (due - crossprod(values, changes))[basis$pivot[kept], , drop = FALSE]
  steps <- backsolve(qr.R(basis)[kept, kept, drop = FALSE], gap, transpose = TRUE)
  changes + (root * qr.Q(basis)[, kept, drop = FALSE]) %*% steps
}

# Mixes the replicates so that the totals of `values` get the `wanted` covariance. That removes their Monte Carlo
# error and what a refit adds to the linearisation. A total without variance keeps none.
match_covariance <- function(changes, values, wanted) {
  deviations <- crossprod(changes, values)
  rounding <- 1e-7 * sqrt(colSums(crossprod(abs(changes), abs(values))^2))
  varying <- which(sqrt(colSums(deviations^2)) > rounding & is.finite(diag(wanted)))
  if (length(varying) == 0) {
    return(changes)
  }
  basis <- qr(deviations[, varying, drop = FALSE], tol = 1e-5)
  # Matching too many totals, or stretching too far, would distort the variance of everything else.
  kept <- seq_len(min(basis$rank, max(ncol(changes) %/% 4, 2)))
  matched <- varying[basis$pivot[kept]]
  inverse <- backsolve(qr.R(basis)[kept, kept, drop = FALSE], diag(length(kept)))
  ratio <- eigen(crossprod(inverse, wanted[matched, matched] %*% inverse), symmetric = TRUE)
  stretch <- sqrt(pmin(pmax(ratio$values, 1 / 9), 9))
  directions <- qr.Q(basis)[, kept, drop = FALSE] %*% ratio$vectors
  changes + (changes %*% directions) %*% ((stretch - 1) * t(directions))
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
    totals = as.vector(Matrix::crossprod(as_sparse_matrix(kept), weights)), tilt = 1 - weights / design_weights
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
