# The encoding that neighbours, local polynomials and forests read: numeric columns, and codes for categories.

plan_features <- function(encoder) {
  categorical <- is_categorical(encoder$variables)
  numeric <- lapply(encoder$variables[!categorical], function(variable) paste0(variable$name, variable$suffixes))
  encoder$levels <- lapply(encoder$variables[categorical], `[[`, "levels")
  names(encoder$levels) <- variable_names(encoder$variables[categorical])
  encoder$names <- as.character(c(unlist(numeric), names(encoder$levels)))
  encoder
}

encode_features <- function(encoder, values, rows) {
  categorical <- is_categorical(encoder$variables)
  numeric <- as.list(unlist(lapply(values[!categorical], matrix_columns), recursive = FALSE))
  list(rows = rows, numeric = stats::setNames(numeric, encoder$names[seq_along(numeric)]),
       codes = stats::setNames(values[categorical], names(encoder$levels)), levels = lengths(encoder$levels, FALSE))
}
