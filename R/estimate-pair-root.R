# Replicates for designs given by joint probabilities come from a square root of the variance's quadratic form
# (Fay's generalised replication, and the generalised bootstrap).

# A sparse matrix with a row for each unit, whose product with its transpose is the form. Certain units get no column.
pair_root <- function(form) {
  term <- form$terms[[1]]
  units <- max(term$unit)
  inside <- tabulate(term$unit[form$rows], units) > 0
  kept <- inside[term$i] & inside[term$j]
  entries <- lapply(term[c("i", "j", "x")], `[`, kept)
  block <- linked_blocks(entries, units)
  sizes <- tabulate(block)
  check_block_size(max(sizes))

  alone <- sizes[block[entries$i]] == 1
  roots <- lapply(split(which(!alone), block[entries$i[!alone]]), function(own) block_root(lapply(entries, `[`, own)))
  variances <- entries$x[alone]
  roots$alone <- list(i = entries$i[alone], j = entries$j[alone], x = sqrt(pmax(variances, 0)), values = variances)
  gather <- function(name) unlist(lapply(roots, `[[`, name), use.names = FALSE)
  warn_if_indefinite(gather("values"))
  root <- Matrix::drop0(Matrix::sparseMatrix(gather("i"), gather("j"), x = gather("x"), dims = c(units, units)))
  root[, diff(root@p) > 0, drop = FALSE]
}

# Labels the sets of units that the form links, such as strata, by their first unit.
linked_blocks <- function(entries, units) {
  block <- seq_len(units)
  repeat {
    lower <- which(block[entries$j] < block[entries$i])
    if (length(lower) == 0) {
      return(block)
    }
    lower <- lower[order(block[entries$j[lower]], decreasing = TRUE)]
    block[entries$i[lower]] <- block[entries$j[lower]]
    block <- block[block]
  }
}

# The symmetric root is nearly diagonal, so each of its columns moves mainly one unit.
block_root <- function(entries) {
  members <- sort(unique(c(entries$i, entries$j)))
  form <- matrix(0, length(members), length(members))
  form[cbind(match(entries$i, members), match(entries$j, members))] <- entries$x
  spectrum <- eigen(form, symmetric = TRUE)
  root <- tcrossprod(spectrum$vectors * rep(pmax(spectrum$values, 0)^0.25, each = length(members)))
  list(i = members[row(root)], j = members[col(root)], x = as.vector(root), values = spectrum$values)
}

check_block_size <- function(size, most = 2000) {
  if (size > most) {
    abort_qma(c(
      "Can't make replicates: joint probabilities link {size} units of the design, and the limit is {most}.",
      i = "Use {.code variance = \"linearization\"}, or make a PPS design with {.code pps = \"brewer\"}."
    ), "limit")
  }
}

warn_if_indefinite <- function(eigenvalues) {
  if (any(eigenvalues < -1e-6)) {
    warn_qma(c(
      "The design's variance formula can be negative, which replicates can't copy, so they may give more.",
      i = "Compare with {.code variance = \"linearization\"}, or make a PPS design with {.code pps = \"brewer\"}."
    ), "design_indefinite")
  }
}

column_stage <- function(kind, form, columns) {
  list(kind = kind, unit = form$terms[[1]]$unit, units = nrow(columns), starts = columns@p + 1L,
       entries = columns@i + 1L, values = columns@x)
}
