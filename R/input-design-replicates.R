# Designs with replicate weights. They name neither clusters nor sampling fractions, so both are read off the
# replicate factors (replicate weight over full weight).

read_replicates <- function(design, weights, rows, df) {
  term <- replicate_term(design, weights, rows)
  profile <- profile_factors(term)
  list(
    psu = replicate_clusters(profile, term$unit),
    fraction = replicate_fraction(profile, term, df)[term$unit],
    variance = list(size = length(rows), rows = seq_along(rows), terms = list(term), calibration = list())
  )
}

# `factors` has a row for each unit, and compressed weights stay compressed.
replicate_term <- function(design, weights, rows) {
  stored <- design$repweights
  compressed <- inherits(stored, "repweights_compressed")
  factors <- if (compressed) stored$weights else stored
  if (is.data.frame(factors)) factors <- vapply(factors, as.double, numeric(nrow(factors)), USE.NAMES = FALSE)
  if (!is.double(factors) || !identical(names(attributes(factors)), "dim")) {
    factors <- matrix(as.double(factors), nrow = if (compressed) NROW(stored$weights) else length(weights))
  }
  unit <- if (compressed) as.integer(stored$index) else seq_along(weights)

  if (design$combined.weights) {
    warn_of_replicate_only_rows(factors[unit[-rows], , drop = FALSE])
    if (compressed || length(rows) < length(weights)) factors <- factors[unit[rows], , drop = FALSE]
    factors <- factors / weights[rows]
    unit <- seq_along(rows)
  } else {
    used <- unique(unit[rows])
    if (!identical(used, seq_len(nrow(factors)))) factors <- factors[used, , drop = FALSE]
    unit <- match(unit[rows], used)
  }
  list(kind = "replicates", stage = 1L, type = design$type, unit = unit, factors = factors,
       scale = as.double(design$scale), rscales = rep_len(as.double(design$rscales), ncol(factors)),
       mse = isTRUE(design$mse))
}

warn_of_replicate_only_rows <- function(replicate_weights) {
  count <- sum(rowSums(replicate_weights != 0) > 0)
  if (isTRUE(count > 0)) {
    warn_qma(c(
      "Leaving out {count} row{?s} with a full weight of zero but other replicate weights.",
      i = "Check that {.arg weights} and {.arg repweights} in {.fn survey::svrepdesign} belong together."
    ), "design_weights", count = count)
  }
}

# For each unit: the `diagonal` of the variance's quadratic form, and a `signature` that units of one cluster share.
profile_factors <- function(term) {
  factors <- term$factors
  active <- term$rscales > 0
  centre <- if (term$mse || !any(active)) 1 else drop(factors %*% (active / sum(active)))
  diagonal <- term$scale * drop((factors - centre)^2 %*% term$rscales)
  if (!all(is.finite(diagonal))) {
    abort_qma(c(
      "The design has missing or infinite replicate weights or scales.",
      i = "Correct them, then call {.code survey::svrepdesign(weights = ..., repweights = ..., data = ...)} again."
    ), "design_weights")
  }
  # Calibration and rounding blur the factors of a cluster's rows, but not which replicates leave it out.
  probe <- 2 + sin(seq_along(active)^2)
  left_out <- drop((if (term$type == "Fay") factors < 1 else factors == 0) %*% probe)
  signature <- ifelse(left_out > 0, -left_out, abs(drop(factors %*% probe)))
  list(diagonal = diagonal, signature = signif(signature, 12), constant = diagonal < 1e-12)
}

# Random groups can't be told from clusters. Holding them out does no harm unless they are few or one is huge.
replicate_clusters <- function(profile, unit) {
  constant <- profile$constant[unit]
  groups <- group_codes(split_groups(group_codes(profile$signature)[unit], constant))
  few <- length(unique(groups[!constant])) < 8
  split_groups(groups, few | tabulate(groups)[groups] > length(groups) / 3)
}

# The diagonal is 1 - f: exactly for a jackknife or balanced replicates, and on average for a bootstrap.
replicate_fraction <- function(profile, term, df) {
  diagonal <- profile$diagonal
  varying <- !profile$constant
  random <- is_bootstrap(term$type) || (term$type == "other" && any(diagonal > 1 + 1e-6))
  if (random && any(varying)) diagonal[varying] <- denoise_diagonal(diagonal[varying], ncol(term$factors), df)
  fraction <- 1 - diagonal
  fraction[fraction < 1e-9] <- 0
  fraction[!varying] <- 1
  fraction
}

# Keeps a correction only where chance can't explain it: in the units as a whole, or in one by itself.
denoise_diagonal <- function(diagonal, replicates, df) {
  noise <- 3 / replicates # The relative variance of a mean of squared, centred Poisson counts.
  average <- mean(diagonal)
  if (average < 1 - 4 * sqrt(noise / max(min(length(diagonal), df), 1))) {
    spread <- mean((diagonal - average)^2)
    signal <- if (spread > 0) max(1 - noise * mean(diagonal^2) / spread, 0) else 0
    return(average + signal * (diagonal - average))
  }
  ifelse(log(diagonal) < -5 * sqrt(noise), diagonal, 1)
}

is_bootstrap <- function(type) grepl("bootstrap", type, fixed = TRUE)
