# Generated from the Rust sources by each build: do not edit.
# nolint start
core_chain <- function(chain, runtime) .Call(wrap__core_chain, chain, runtime)
core_chain_replicates <- function(chain, request, runtime) .Call(wrap__core_chain_replicates, chain, request, runtime)
core_design_variance <- function(request, runtime) .Call(wrap__core_design_variance, request, runtime)
core_uniforms <- function(request, `_runtime`) .Call(wrap__core_uniforms, request, `_runtime`)
core_profile_factors <- function(factors, scales, mse, left_out_below, `_runtime`) .Call(wrap__core_profile_factors, factors, scales, mse, left_out_below, `_runtime`)
core_estimate <- function(survey, request, handle, runtime) .Call(wrap__core_estimate, survey, request, handle, runtime)
core_export <- function(survey, request, runtime) .Call(wrap__core_export, survey, request, runtime)
core_fit <- function(survey, runtime) .Call(wrap__core_fit, survey, runtime)
core_release <- function(handle) .Call(wrap__core_release, handle)
core_tally <- function(handle, rows, runtime) .Call(wrap__core_tally, handle, rows, runtime)
core_settle <- function(handle, runtime) .Call(wrap__core_settle, handle, runtime)
core_sums <- function(rows, `_runtime`) .Call(wrap__core_sums, rows, `_runtime`)
core_moments <- function(rows, `_runtime`) .Call(wrap__core_moments, rows, `_runtime`)
core_simulate <- function(study, numbers, runtime) .Call(wrap__core_simulate, study, numbers, runtime)
core_draw <- function(mechanism, number, runtime) .Call(wrap__core_draw, mechanism, number, runtime)
core_summarise <- function(runs, runtime) .Call(wrap__core_summarise, runs, runtime)
# nolint end
