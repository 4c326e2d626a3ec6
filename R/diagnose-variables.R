# The variables of both formulas as columns whose means can be compared: a number, or one category's indicator.
#
# A set of columns has a sparse matrix of `values`, and for each column a `label`, a `key` that is the same in every
# encoding, its mean in the `population` or NA, and whether it is known `for_sample`, nonrespondents included.

balance_columns <- function(problem, job) {
  linear <- Position(function(member) member$summable, problem$members)
  x_totals <- if (problem$on_frame && !is.na(linear)) rowSums(problem$frame[[linear]]$parametric)
  z_totals <- problem$response$totals
  holds_sample <- !is_respondents_only(problem)
  x <- side_columns(problem$x, x_totals, job, holds_sample && !any(problem$unknown_x))
  z <- side_columns(problem$z, z_totals, job, holds_sample && (is.null(z_totals) || !any(problem$unknown_z)))
  sets <- c(x, z)
  if (length(sets) == 0) {
    return(NULL)
  }
  gather <- function(name, from = sets) unlist(lapply(from, `[[`, name), use.names = FALSE)
  keys <- gather("key")
  distinct <- unique(keys)
  # Of a variable's copies, take the one that knows most.
  best <- function(knows) order(!knows)[match(distinct, keys[order(!knows)])]
  kept <- best(gather("for_sample"))
  list(
    values = do.call(cbind, lapply(sets, `[[`, "values"))[, kept, drop = FALSE],
    label = gather("label")[kept], for_sample = gather("for_sample")[kept],
    population = gather("population")[best(!is.na(gather("population")))],
    model = c("working", "response", "both")[(distinct %in% gather("key", x)) + 2 * (distinct %in% gather("key", z))]
  )
}

side_columns <- function(side, totals, job, for_sample) {
  lapply(unname(side), function(encoded) {
    set <- if (is.null(encoded$encoding$index)) feature_set(encoded) else matrix_set(encoded, totals, job)
    c(set, list(for_sample = rep(for_sample, length(set$key))))
  })
}

level_label <- function(name, levels) paste0(name, ": ", levels)

feature_set <- function(encoded) {
  encoding <- encoded$encoding
  numbers <- length(encoding$numeric)
  starts <- numbers + cumsum(c(0L, encoding$levels))
  slots <- list(rows = encoding$rows, columns = starts[length(starts)],
                index = c(as.list(seq_len(numbers)), Map(`+`, encoding$codes, starts[-length(starts)])),
                value = c(encoding$numeric, rep(list(1), length(encoding$codes))))
  for_levels <- function(text) unlist(Map(text, names(encoded$levels), encoded$levels), use.names = FALSE)
  names <- encoded$names[seq_len(numbers)]
  list(values = as_sparse_matrix(slots), label = c(names, for_levels(level_label)),
       key = c(quote_name(names)[seq_len(numbers)], for_levels(describe_level)),
       population = rep(NA_real_, slots$columns))
}

# A model matrix leaves out each factor's first level, which is put back: it can be the one that is out of balance.
matrix_set <- function(encoded, totals, job) {
  values <- as_sparse_matrix(encoded$encoding)
  key <- encoded$descriptions
  label <- encoded$names
  size <- c(job$population$size, totals[label == "(Intercept)"], NA)[1]
  population <- if (is.null(totals)) rep(NA_real_, length(key)) else totals / size
  position <- seq_along(key)
  for (name in names(encoded$levels)) {
    levels <- encoded$levels[[name]]
    found <- match(describe_level(name, levels), key)
    label[found[!is.na(found)]] <- level_label(name, levels)[!is.na(found)]
    if (length(levels) > 1 && identical(which(is.na(found)), 1L)) {
      values <- cbind(values, 1 - Matrix::rowSums(values[, found[-1], drop = FALSE]))
      population <- c(population, 1 - sum(population[found[-1]]))
      key <- c(key, describe_level(name, levels[1]))
      label <- c(label, level_label(name, levels[1]))
      position <- c(position, found[2] - 0.5)
    }
  }
  order <- order(position)
  list(values = values[, order, drop = FALSE], label = label[order], key = key[order], population = population[order])
}
