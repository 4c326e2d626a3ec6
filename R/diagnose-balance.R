# How far the respondents' means lie from the sample's, or the population's, before and after weighting.

# The chance that a right response model has any variable past its margin.
balance_level <- 0.01

balance_figures <- function(problem, units, job) {
  columns <- centred_columns(balance_columns(problem, job), problem$responded)
  values <- columns$values
  design <- job$sampled$weights
  mean_under <- function(weights, of = values) as.vector(Matrix::crossprod(of, weights)) / sum(weights)

  # The respondents are held against what the response model aims at, where that is known.
  to_population <- !is.null(problem$response$totals)
  in_population <- !is.na(columns$population) & (to_population | !columns$for_sample)
  in_sample <- columns$for_sample & !in_population
  target <- replace(columns$population, in_sample, mean_under(design)[in_sample])
  variance_under <- function(weights) pmax(mean_under(weights, values^2) - mean_under(weights)^2, 0)
  unadjusted <- design * problem$responded
  deviation <- sqrt(ifelse(in_sample, variance_under(design), variance_under(unadjusted)))
  gap <- function(weights) (mean_under(weights) - target) / deviation
  margin <- function(weights) {
    shares <- weights / sum(weights)
    ifelse(in_sample, chance_margin(values, target, shares - design / sum(design), job$sampled$psu),
           chance_margin(values, target, shares, job$sampled$psu)) / deviation
  }
  # Final weights that aim at the population would seem to miss the sample, by its own sampling error.
  comparable <- in_population == (problem$on_frame || to_population)
  figures <- list(
    variable = columns$label, model = columns$model,
    target = c(NA, "sample", "population")[1 + in_sample + 2 * in_population],
    target_mean = target + columns$centre, respondent_mean = mean_under(unadjusted) + columns$centre,
    before = gap(unadjusted), after = gap(units$adjusted),
    final = replace(gap(shown_weights(units)), !comparable | is.null(units$weights), NA)[seq_along(target)],
    before_margin = as.double(margin(unadjusted)), after_margin = as.double(margin(units$adjusted))
  )
  lapply(figures, `[`, deviation > 0)
}

# Columns without zeros lose their first value, so that a large offset doesn't swamp their variance and constants
# become 0. The others stay sparse.
centred_columns <- function(columns, responded) {
  if (is.null(columns)) {
    return(list(values = matrix(0, length(responded), 0), label = character(), model = character(),
                for_sample = logical(), population = numeric(), centre = numeric()))
  }
  counts <- diff(columns$values@p)
  columns$centre <- ifelse(counts == length(responded), columns$values[which.max(responded), ], 0)
  columns$values@x <- columns$values@x - rep(columns$centre, counts)
  columns$population <- columns$population - columns$centre
  columns$values <- Matrix::drop0(columns$values)
  varies <- diff(columns$values@p) > 0
  c(list(values = columns$values[, varies, drop = FALSE]), lapply(columns[names(columns) != "values"], `[`, varies))
}

# How large the sum of `shares` times (value - target) can be by chance, in any of the columns. It is the wider of
# two margins: one if units respond on their own, and one if a PSU's units respond together.
chance_margin <- function(values, target, shares, psu) {
  tail <- 1 - balance_level / (2 * max(ncol(values), 1))
  squares <- function(groups) {
    summing <- Matrix::sparseMatrix(groups, seq_along(groups), x = shares)
    sums <- summing %*% values
    sizes <- Matrix::rowSums(summing)
    pmax(Matrix::colSums(sums^2) - 2 * target * as.vector(Matrix::crossprod(sums, sizes)) + target^2 * sum(sizes^2), 0)
  }
  by_unit <- stats::qnorm(tail) * sqrt(squares(seq_along(psu)))
  count <- max(psu)
  if (count %in% c(1, length(psu))) {
    return(by_unit)
  }
  total <- as.vector(Matrix::crossprod(values, shares)) - target * sum(shares)
  pmax(by_unit, stats::qt(tail, count - 1) * sqrt(pmax(squares(psu) - total^2 / count, 0) * count / (count - 1)))
}

# The rows whose difference at a `stage`, "before" or "after", both matters and is beyond chance: the worst first.
unbalanced <- function(balance, stage) {
  size <- abs(balance[[stage]])
  rows <- which(size > 0.1 & size > balance[[paste0(stage, "_margin")]])
  balance[rows[order(-size[rows])], ]
}
