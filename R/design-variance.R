# The design's variance of totals, from the plain data in `sampled$variance` alone.
#
# Columns hold weight times influence, with a row for each of `sampled$rows`. They come as a dense matrix, or, when
# there are many, as `list(sparse, basis, loadings)`, which stands for sparse + basis %*% loadings.

design_covariance <- function(sampled, columns) {
  check_design_variance(sampled)
  if (is.list(columns)) {
    labels <- colnames(columns$sparse)
    covariance <- add_terms(sampled$variance, columns, factored_covariance, diag(0, ncol(columns$sparse)))
  } else {
    columns <- as.matrix(columns)
    labels <- colnames(columns)
    covariance <- add_terms(sampled$variance, columns, dense_covariance, diag(0, ncol(columns)))
  }
  covariance <- (covariance + t(covariance)) / 2
  dimnames(covariance) <- if (!is.null(labels)) list(labels, labels)
  covariance
}

design_variances <- function(sampled, influence) {
  if (!is.list(influence)) {
    return(unname(diag(design_covariance(sampled, influence))))
  }
  check_design_variance(sampled)
  count <- ncol(influence$sparse)
  # Loadings and replicate totals are dense, so a block of columns keeps them to some 10 million numbers.
  width <- max(1e7 %/% (ncol(influence$basis) + dense_rows(sampled$variance) + 1), 1)
  blocks <- split(seq_len(count), (seq_len(count) - 1) %/% width)
  variances <- lapply(blocks, function(block) {
    if (length(blocks) > 1) {
      influence$sparse <- influence$sparse[, block, drop = FALSE]
      influence$loadings <- influence$loadings[, block, drop = FALSE]
    }
    add_terms(sampled$variance, influence, factored_variances, numeric(length(block)))
  })
  as.double(unlist(variances, use.names = FALSE))
}

dense_rows <- function(variance) {
  parts <- unlist(lapply(variance$calibration, `[[`, "parts"), recursive = FALSE)
  sum(vapply(parts, function(part) max(part$group) * ncol(part$basis), numeric(1)),
      vapply(variance$terms, function(term) length(term$rscales), numeric(1)))
}

add_terms <- function(variance, columns, measure, total) {
  columns <- on_all_rows(columns, variance)
  steps <- calibration_by_term(variance)
  for (term in seq_along(steps)) {
    columns <- Reduce(calibration_residuals, steps[[term]], columns)
    total <- total + measure(variance$terms[[term]], columns)
  }
  total
}

# For each term, the calibrations that first bear on it. One within a stage's units bears on the later stages only.
calibration_by_term <- function(variance) {
  stages <- function(items) vapply(items, `[[`, integer(1), "stage")
  steps <- variance$calibration[order(stages(variance$calibration))]
  first <- findInterval(stages(steps), stages(variance$terms)) + 1
  lapply(seq_along(variance$terms), function(term) steps[first == term])
}

# Rows outside a subset have no influence, but they do have residuals from a calibration.
on_all_rows <- function(columns, variance) {
  stopifnot(nrow(if (is.list(columns)) columns$sparse else columns) == length(variance$rows))
  if (length(variance$rows) == variance$size) {
    return(columns)
  }
  if (is.list(columns)) {
    columns$sparse <- group_totals(columns$sparse, variance$rows, variance$size)
    columns$basis <- group_totals(columns$basis, variance$rows, variance$size)
    return(columns)
  }
  group_totals(columns, variance$rows, variance$size)
}

dense_covariance <- function(term, columns) {
  sides <- term_sides(term, columns)
  cross_sides(sides, sides)
}

factored_covariance <- function(term, influence) {
  sparse <- term_sides(term, influence$sparse)
  covariance <- cross_sides(sparse, sparse)
  gross <- abs(diag(covariance))
  if (ncol(influence$basis) > 0) {
    # design_covariance() averages this with its transpose, which supplies the other cross term.
    covariance <- covariance + crossprod(influence$loadings, basis_products(term, influence, sparse))
  }
  vanishing <- which(is_rounding(diag(covariance), gross + uncentred_squares(sparse)))
  covariance[vanishing, ] <- 0
  covariance[, vanishing] <- 0
  covariance
}

factored_variances <- function(term, influence) {
  sparse <- term_sides(term, influence$sparse)
  pieces <- lapply(sparse, function(side) column_products(side$left, side$right))
  variances <- Reduce(`+`, pieces)
  gross <- abs(variances) + abs(pieces[[1]])
  if (ncol(influence$basis) > 0) {
    variances <- variances + colSums(influence$loadings * basis_products(term, influence, sparse))
  }
  variances[which(is_rounding(variances, gross))] <- 0
  variances
}

# B'Q(2S + BL), for the quadratic form Q and the influence S + BL.
basis_products <- function(term, influence, sparse) {
  basis <- lapply(term_sides(term, influence$basis), lapply, dense_if_full)
  2 * cross_sides(basis, sparse) + cross_sides(basis, basis) %*% influence$loadings
}

dense_if_full <- function(columns) {
  if (inherits(columns, "dgCMatrix") && length(columns@x) > 0.4 * prod(dim(columns))) as.matrix(columns) else columns
}

uncentred_squares <- function(sides) abs(column_products(sides[[1]]$left, sides[[1]]$right))

# The factored forms subtract large sums, so a variance of zero comes out as noise of either sign.
is_rounding <- function(variance, gross) is.finite(variance) & abs(variance) < 1e-12 * gross

cross_sides <- function(first, second) {
  Reduce(`+`, Map(function(a, b) as.matrix(Matrix::crossprod(a$left, b$right)), first, second))
}

column_products <- function(left, right) {
  if (inherits(left, "dgCMatrix") && inherits(right, "dgCMatrix") &&
        identical(left@p, right@p) && identical(left@i, right@i)) {
    left@x <- left@x * right@x # Much quicker than Matrix's product, which must merge two patterns.
    return(Matrix::colSums(left))
  }
  Matrix::colSums(left * right)
}
