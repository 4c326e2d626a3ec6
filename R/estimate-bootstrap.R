# The bootstrap of Rao, Wu and Yue, with a factor for each stage and their product for a row. Where a factor could
# be negative, all deviations from 1 are shrunk, and the scale grows by `inflation` to match.

plan_bootstrap <- function(form, count) {
  made <- if (form$terms[[1]]$kind == "pairs") bootstrap_pairs(form) else bootstrap_stages(form)
  mse <- count < 2 || isTRUE(getOption("survey.replicates.mse"))
  list(stages = made$stages, scale = made$inflation / (count - !mse), rscales = rep(1, count), mse = mse)
}

bootstrap_stages <- function(form) {
  levels <- lapply(form$terms, resampling_units)
  inflation <- max(1, vapply(levels, deepest_fall, numeric(1)))^2
  stages <- vector("list", length(levels))
  # The earlier stages' factors magnify this stage's deviations by their mean square.
  magnified <- rep(1, form$size)
  for (stage in seq_along(levels)) {
    level <- levels[[stage]]
    by_stratum <- rep(1, max(level$stratum))
    by_stratum[level$stratum[level$unit]] <- magnified
    stages[[stage]] <- list(kind = "bootstrap", unit = level$unit, strata = level$strata,
                            amplitude = sqrt(level$share / inflation / by_stratum[level$stratum]))
    magnified <- magnified + level$share[level$unit] / inflation
  }
  list(stages = stages, inflation = inflation)
}

# A bound on how far below 1 a factor can fall: when all draws hit the unit with the largest amplitude.
deepest_fall <- function(level) {
  amplitude <- sqrt(level$share)
  average <- group_sum(amplitude, level$stratum) / tabulate(level$stratum)
  max(group_max(amplitude, level$stratum)^2 * reciprocal(average))
}

# Under Poisson sampling the root is diagonal, and the factors are 1 plus or minus sqrt(1 - probability).
bootstrap_pairs <- function(form) {
  root <- pair_root(form)
  fall <- max(1, Matrix::rowSums(abs(root)))
  list(stages = list(column_stage("signed_columns", form, root / fall)), inflation = fall^2)
}
