#' @export
weights.qma <- function(object, ...) {
  job <- check_result(object)$job
  weights <- lapply(object$units, `[[`, "weights")
  if (any(vapply(weights, is.null, NA))) abort_no_weights(job$working, "You asked for")
  by_design_row(shared_columns(weights, job), job, absent = 0)
}

#' @export
fitted.qma <- function(object, type = c("working", "response"), ...) {
  job <- check_result(object)$job
  values <- switch(check_choice(type, c("working", "response")),
    working = do.call(cbind, lapply(object$units, `[[`, "fitted")),
    response = shared_columns(lapply(object$units, `[[`, "probabilities"), job)
  )
  by_design_row(values, job)
}

#' @export
residuals.qma <- function(object, holdout = FALSE, ...) {
  job <- check_result(object)$job
  predictions <- if (check_flag(holdout)) "held_out" else "fitted"
  residuals <- Map(function(problem, units) {
    replace(problem$values, !problem$responded, NA) - units[[predictions]]
  }, job$problems, object$units)
  by_design_row(do.call(cbind, residuals), job)
}

# One column if every outcome has the same, and otherwise a column for each.
shared_columns <- function(columns, job) {
  if (all(vapply(columns, identical, NA, columns[[1]]))) {
    return(matrix(columns[[1]]))
  }
  matrix(unlist(columns), ncol = length(columns), dimnames = list(NULL, vapply(job$problems, `[[`, "", "name")))
}

# Rows of weight 0, as a subset leaves them, get `absent`. A single column becomes a vector.
by_design_row <- function(values, job, absent = NA_real_) {
  all <- matrix(absent, job$sampled$size, ncol(values), dimnames = list(NULL, colnames(values)))
  all[job$sampled$rows, ] <- values
  if (ncol(all) == 1) as.vector(all) else all
}
