# Population totals that are themselves estimates. Their `moves` are the columns of a square root of their covariance,
# and what each move does to the estimates adds to the variance, as a replicate's deviation does.

with_uncertain_totals <- function(found, job, run) {
  moves <- lapply(job$problems, function(own) c(list(own$response$moves), lapply(own$frame, `[[`, "moves")))
  count <- max(unlist(lapply(unlist(moves, recursive = FALSE), ncol)), 0)
  of_chain <- job$sampled$weight_moves
  if (count == 0 && is.null(of_chain)) {
    return(found)
  }
  step <- 1e-3
  job$problems <- Map(function(own, units) replace(own, "shares", list(units$shares)), job$problems, found$units)
  moved <- lapply(seq_len(count), function(move) {
    shift <- function(totals, moves) if (is.null(moves)) totals else totals + step * moves[, move]
    job$problems <- lapply(job$problems, function(problem) {
      problem$response$totals <- shift(problem$response$totals, problem$response$moves)
      problem$frame <- lapply(problem$frame, function(sums) list(parametric = shift(sums$parametric, sums$moves)))
      problem
    })
    run(job)
  })
  # A weighting's own totals move its final weights.
  moved <- c(moved, lapply(if (!is.null(of_chain)) matrix_columns(of_chain), function(move) {
    job$sampled$weights <- job$sampled$weights + step * move
    run(job)
  }))
  slopes <- function(read) vapply(moved, function(own) (read(own) - read(found)) / step, read(found))
  deviations <- t(matrix(slopes(function(own) own$values), ncol = length(moved)))
  deviations[!is.finite(deviations)] <- 0
  found$variances <- found$variances + colSums(deviations^2)
  found$deviations <- rbind(found$deviations, deviations)
  if (job$working$has_weights) found$weight_moves <- slopes(function(own) own$units[[1]]$weights)
  found
}
