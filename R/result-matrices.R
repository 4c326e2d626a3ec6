# A result's variables as matrices in the core's encoding: see encode_matrix().

columns_encoding <- function(columns) {
  list(rows = nrow(columns), columns = ncol(columns), index = as.list(seq_len(ncol(columns))),
       value = matrix_columns(unname(columns)))
}

bind_encodings <- function(left, right) {
  shifted <- lapply(right$index, function(index) (index + left$columns) * (index > 0L))
  list(rows = left$rows, columns = left$columns + right$columns, index = c(left$index, shifted),
       value = c(left$value, right$value))
}

# One formula's variables as a model matrix. A smoother's or learner's enter as main effects, with an intercept.
side_matrix <- function(side, rows) {
  stored <- side$matrix %||% side$cells
  if (!is.null(stored)) {
    return(stored)
  }
  features <- side$features %||% side$learner
  numeric <- features$encoding$numeric
  levels <- lapply(features$levels, `[`, -1)
  dummies <- Map(function(codes, levels) {
    list(rows = rows, columns = length(levels), index = list(as.integer(codes) - 1L), value = list(1))
  }, features$encoding$codes, levels)
  described <- Map(function(name, kept) describe_level(name, kept)[seq_along(kept)], names(levels), levels)
  list(
    encoding = Reduce(bind_encodings, dummies, columns_encoding(do.call(cbind, c(list(rep(1, rows)), numeric)))),
    descriptions = c("the number of units", if (length(numeric) > 0) quote_name(names(numeric)),
                     unlist(described, use.names = FALSE))
  )
}
