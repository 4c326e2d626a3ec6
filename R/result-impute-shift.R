# Moves imputed values to the mean that the estimate asks for, within the range that they may take.

# `project` gives the nearest permitted rows.
imputed_range <- function(problem, bounds) {
  if (!is.null(problem$levels)) {
    return(list(project = nearest_shares, text = "are shares adding up to 1"))
  }
  if (is_binary(problem)) bounds <- c(0, 1)
  bounds <- bounds %||% c(-Inf, Inf)
  list(project = function(values) pmin(pmax(values, bounds[1]), bounds[2]),
       text = paste("lie between", bounds[1], "and", bounds[2]))
}

# Each row less the constant that leaves its positive parts adding up to 1.
nearest_shares <- function(values) {
  active <- array(TRUE, dim(values))
  repeat {
    lowered <- values - (rowSums(values * active) - 1) / rowSums(active)
    if (!any(active & lowered < 0)) {
      return(lowered * active)
    }
    active <- active & lowered >= 0
  }
}

# The nearest permitted values with a given mean are the projections of the predictions plus one shift. It is found
# by accelerated ascent of the dual, whose gradient is the gap in the mean.
shift_to_mean <- function(predictions, weights, wanted, project) {
  shares <- weights / sum(weights)
  tolerance <- 1e-13 * max(abs(predictions), abs(wanted))
  shift <- previous <- numeric(length(wanted))
  run <- 0
  for (iteration in seq_len(10000)) {
    values <- project(predictions + rep(shift, each = length(shares)))
    gap <- wanted - colSums(shares * values)
    if (max(abs(gap)) <= tolerance) {
      return(values)
    }
    step <- shift + gap - previous
    run <- if (sum(gap * step) > 0) run + 1 else 1
    previous <- shift + gap
    shift <- previous + step * (run - 1) / (run + 2)
  }
  values + rep(gap, each = length(shares))
}
