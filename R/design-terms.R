# Each term of a design's variance is a quadratic form Q. term_sides() splits it into pairs of matrices such that
# a'Qb is the sum of crossprod(left of a, right of b). Sparse columns give sparse sides wherever they can.

term_sides <- function(term, columns) {
  totals <- group_totals(columns, term$unit)
  switch(term$kind,
    stage = stage_sides(term, totals),
    pairs = pair_sides(term, totals),
    replicates = replicate_sides(term, totals)
  )
}

stage_sides <- function(term, totals) {
  stratum <- term$stratum
  means <- scale_rows(group_totals(totals, stratum), term$centred / term$count)
  # Units that subset() removed have totals of zero.
  absent <- (term$count - tabulate(stratum)) * term$scale[first_positions(stratum)]
  if (is.matrix(totals)) {
    deviations <- totals - means[stratum, , drop = FALSE]
    return(list(list(left = deviations, right = deviations * term$scale), list(left = means, right = means * absent)))
  }
  # Centring would fill the matrix, so the square is expanded.
  scaled <- scale_rows(totals, term$scale)
  sums <- group_totals(scaled, stratum)
  list(
    list(left = totals, right = scaled),
    list(left = means, right = scale_rows(means, group_sum(term$scale, stratum) + absent)),
    list(left = means, right = -sums),
    list(left = sums, right = -means)
  )
}

pair_sides <- function(term, totals) {
  list(list(left = totals, right = like_columns(pair_form(term) %*% totals, totals)))
}

pair_form <- function(term) Matrix::sparseMatrix(term$i, term$j, x = term$x, dims = rep(max(term$unit), 2))

replicate_sides <- function(term, totals) {
  replicates <- as.matrix(Matrix::crossprod(term$factors, totals))
  active <- term$rscales > 0
  centre <- if (term$mse || !any(active)) Matrix::colSums(totals) else colMeans(replicates[active, , drop = FALSE])
  deviations <- replicates - rep(centre, each = nrow(replicates))
  list(list(left = deviations, right = deviations * (term$scale * term$rscales)))
}

# A calibration's fitted values have low rank, so factored columns only gain a few columns of basis.
calibration_residuals <- function(columns, step) {
  left <- lapply(step$parts, function(part) part_matrix(part, part$left))
  right <- lapply(step$parts, function(part) part_matrix(part, part$right))
  turns <- rep(seq_along(left), step$sweeps)
  if (!is.list(columns)) {
    for (part in turns) columns <- columns - as.matrix(left[[part]] %*% Matrix::crossprod(right[[part]], columns))
    return(columns)
  }
  added <- methods::as(do.call(cbind, left), "CsparseMatrix")
  owner <- rep(seq_along(left), vapply(left, ncol, integer(1)))
  start <- lapply(right, function(side) {
    as.matrix(Matrix::crossprod(side, columns$sparse)) +
      as.matrix(Matrix::crossprod(side, columns$basis) %*% columns$loadings)
  })
  if (length(turns) == 1) {
    loadings <- -start[[1]]
  } else {
    overlap <- lapply(right, Matrix::crossprod, added)
    loadings <- matrix(0, ncol(added), ncol(columns$sparse))
    for (part in turns) {
      own <- owner == part
      loadings[own, ] <- loadings[own, , drop = FALSE] - start[[part]] - as.matrix(overlap[[part]] %*% loadings)
    }
  }
  list(sparse = columns$sparse, basis = cbind(columns$basis, added), loadings = rbind(columns$loadings, loadings))
}

# The part's basis times `weights`, with separate columns for each group.
part_matrix <- function(part, weights) {
  values <- part$basis * weights
  groups <- max(part$group)
  if (groups == 1) {
    return(values)
  }
  Matrix::sparseMatrix(as.vector(row(values)), as.vector(col(values) - 1L) * groups + part$group,
                       x = as.vector(values), dims = c(nrow(values), groups * ncol(values)))
}

group_totals <- function(columns, group, groups = max(group)) {
  size <- length(group)
  if (groups == size && !is.unsorted(group, strictly = TRUE)) {
    return(columns)
  }
  adder <- methods::new("dgCMatrix", i = group - 1L, p = 0:size, x = rep(1, size), Dim = as.integer(c(groups, size)))
  like_columns(adder %*% columns, columns)
}

scale_rows <- function(columns, by) {
  if (!inherits(columns, "dgCMatrix")) {
    return(columns * by)
  }
  columns@x <- columns@x * by[columns@i + 1L]
  columns
}

like_columns <- function(product, columns) if (is.matrix(columns)) as.matrix(product) else product
