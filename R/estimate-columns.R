# Matrices with a row for each sampled unit and a column for each estimate.
#
# They are dense, or else `list(sparse, basis, loadings)`, which stands for sparse + basis %*% loadings and lets a
# thousand domains cost little more than one.

# From the plain lists that the core returns and a result stores.
as_columns <- function(plain) {
  if (!is.list(plain)) {
    return(plain)
  }
  sparse <- function(slots) {
    matrix <- methods::new(methods::getClass("dgCMatrix", where = asNamespace("Matrix")))
    for (name in names(slots)) methods::slot(matrix, name, check = FALSE) <- slots[[name]]
    matrix
  }
  list(sparse = sparse(plain$sparse), basis = sparse(plain$basis), loadings = plain$loadings)
}

plain_columns <- function(columns) {
  slots <- function(matrix) list(i = matrix@i, p = matrix@p, x = matrix@x, Dim = matrix@Dim)
  list(sparse = slots(columns$sparse), basis = slots(columns$basis), loadings = columns$loadings)
}

bind_columns <- function(parts) {
  if (length(parts) == 1) {
    return(parts[[1]])
  }
  if (!is.list(parts[[1]])) {
    return(do.call(cbind, parts))
  }
  gather <- function(name) lapply(parts, `[[`, name)
  list(sparse = do.call(cbind, gather("sparse")), basis = do.call(cbind, gather("basis")),
       loadings = Matrix::bdiag(gather("loadings")))
}

# The columns times a sparse matrix of derivatives.
mix_columns <- function(columns, jacobian) {
  if (!is.list(columns)) {
    return(as.matrix(columns %*% jacobian))
  }
  list(sparse = columns$sparse %*% jacobian, basis = columns$basis, loadings = as.matrix(columns$loadings %*% jacobian))
}

weigh_rows <- function(columns, scale) {
  if (!is.list(columns)) {
    return(columns * scale)
  }
  list(sparse = scale_rows(columns$sparse, scale), basis = scale_rows(columns$basis, scale),
       loadings = columns$loadings)
}

# t(left) %*% columns, for a dense `left`.
cross_columns <- function(left, columns) {
  if (!is.list(columns)) {
    return(crossprod(left, columns))
  }
  as.matrix(Matrix::crossprod(left, columns$sparse) + Matrix::crossprod(left, columns$basis) %*% columns$loadings)
}

# The columns' sums of products, or with `diagonal` their sums of squares alone.
column_gram <- function(columns, diagonal) {
  if (!is.list(columns)) {
    return(if (diagonal) colSums(columns^2) else crossprod(columns))
  }
  mixed <- 2 * as.matrix(Matrix::crossprod(columns$basis, columns$sparse)) +
    as.matrix(Matrix::crossprod(columns$basis)) %*% columns$loadings
  if (diagonal) {
    return(pmax(Matrix::colSums(columns$sparse^2) + colSums(columns$loadings * mixed), 0))
  }
  gram <- as.matrix(Matrix::crossprod(columns$sparse)) + crossprod(columns$loadings, mixed)
  (gram + t(gram)) / 2
}
