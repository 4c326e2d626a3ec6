# Holding a row out moves its prediction against its own residual. Where the step's other columns explain the rest of
# a prediction, that move is all that it adds: the step would be fitted to the outcome itself, and the standard error
# would vanish with the residuals.

# For each of the `models`, given its columns `held_out` and from the `whole` fit, and the step's `plain` columns.
is_harmed_by_holdout <- function(models, held_out, whole, plain, is_smoothed) {
  owner <- rep(seq_along(models), vapply(whole, ncol, 1L))
  whole <- do.call(cbind, whole)
  moves <- colSums((do.call(cbind, held_out) - whole)^2)
  rest <- remainders(whole, plain)
  added <- vapply(seq_along(owner), function(at) sum(remainders(rest[, at], rest[, -at, drop = FALSE])^2), 1)
  # A linear fit is safe whole, and gives way once the move is 1% of what it adds. A learner must add nothing.
  is_linear <- vapply(models, function(model) isTRUE(model$summable), NA)[owner]
  # Among few distinct values, a smoother would tell the respondents by their having moved.
  is_coarse <- is_smoothed & apply(signif(whole, 10), 2, function(own) length(unique(own))) <= nrow(whole) / 20
  seq_along(models) %in% owner[added < moves * ifelse(is_linear, 100, 1e-6) | is_coarse]
}

# The residuals of least squares on columns that may be sparse, and may repeat each other.
remainders <- function(values, columns) {
  values <- as.matrix(values)
  if (ncol(columns) == 0) {
    return(values)
  }
  products <- as.matrix(Matrix::crossprod(columns))
  scale <- reciprocal(sqrt(diag(products)))
  slopes <- qr.coef(qr(products * outer(scale, scale), tol = 1e-12),
                    scale * as.matrix(Matrix::crossprod(columns, values)))
  values - as.matrix(columns %*% (scale * replace(slopes, is.na(slopes), 0)))
}
