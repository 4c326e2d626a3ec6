# Arithmetic on estimates, which carries their variance along.
#
# Estimates hold `values`; `jacobian`, their derivatives by the core's totals, a column for each value; and
# `replicates`, a row for each, or NULL.

base_estimates <- function(values, replicates) {
  positions <- seq_along(values)
  list(values = values, jacobian = Matrix::sparseMatrix(positions, positions, x = 1), replicates = replicates)
}

select_estimates <- function(estimates, which) {
  list(values = estimates$values[which], jacobian = estimates$jacobian[, which, drop = FALSE],
       replicates = estimates$replicates[, which, drop = FALSE])
}

bind_estimates <- function(parts) {
  gather <- function(name) lapply(unname(parts), `[[`, name)
  list(values = unlist(gather("values")), jacobian = do.call(cbind, gather("jacobian")),
       replicates = do.call(cbind, gather("replicates")))
}

# `operation` on each pair of values, given its derivatives by each. A lone value on the right serves every pair.
combine_estimates <- function(left, right, operation, slopes) {
  right <- select_estimates(right, rep_len(seq_along(right$values), length(left$values)))
  slopes <- slopes(left$values, right$values)
  scaled <- function(jacobian, slope) {
    slope <- rep_len(slope, ncol(jacobian))
    jacobian %*% Matrix::Diagonal(x = replace(slope, !is.finite(slope), 0))
  }
  list(values = operation(left$values, right$values),
       jacobian = scaled(left$jacobian, slopes[[1]]) + scaled(right$jacobian, slopes[[2]]),
       replicates = if (!is.null(left$replicates)) operation(left$replicates, right$replicates))
}

add_estimates <- function(left, right) combine_estimates(left, right, `+`, function(a, b) list(1, 1))

subtract_estimates <- function(left, right) combine_estimates(left, right, `-`, function(a, b) list(1, -1))

multiply_estimates <- function(left, right) combine_estimates(left, right, `*`, function(a, b) list(b, a))

divide_estimates <- function(left, right) combine_estimates(left, right, `/`, function(a, b) list(1 / b, -a / b^2))

sum_estimates <- function(estimates) {
  ones <- Matrix::sparseMatrix(seq_along(estimates$values), rep(1, length(estimates$values)), x = 1)
  list(values = sum(estimates$values), jacobian = estimates$jacobian %*% ones,
       replicates = if (!is.null(estimates$replicates)) matrix(rowSums(estimates$replicates)))
}
