# The population's totals of a model matrix, from whatever is known of it.

population_totals <- function(population, encoder) population_sums(population, list(list(encoder = encoder)))[[1]][, 1]

# For each `encoder` that is `wanted`, its columns' totals, with a column for each of any `domains`. One pass over a
# frame serves them all, and gives `visit` a function that encodes each block.
population_sums <- function(population, wanted, visit = NULL) {
  sums <- lapply(wanted, function(own) empty_sums(population, own$encoder, own$domains))
  population <- settle_totals(population, NULL, lapply(wanted, `[[`, "encoder"))
  found <- Map(function(own, empty) {
    # Gaps are filled and counted row by row.
    is_plain <- all(vapply(own$encoder$variables, function(variable) is.null(variable$gaps), NA))
    switch(population$kind, totals = empty + match_totals(population, own$encoder),
           database = if (is_plain) database_sums(population, own$encoder, own$domains, empty))
  }, wanted, sums)
  left <- which(vapply(found, is.null, NA))
  if (length(left) > 0) {
    columns <- unlist(lapply(wanted[left], function(own) c(own$encoder$columns, own$domains$columns)))
    for_each_block(population, columns, function(block) {
      encoded <- memo(function(encoder) encode(encoder, block))
      codes <- memo(function(domains) list(frame_domains(domains, block)))
      # The two formulas often give the same matrix.
      totals <- memo(function(rows) add_sums(0, rows[[1]], rows[[2]]))
      add <- function(own, sums) sums + totals(c(list(encoded(own$encoder)), codes(own$domains)))
      sums[left] <<- Map(add, wanted[left], sums[left])
      if (!is.null(visit)) visit(encoded)
    })
  }
  found[left] <- sums[left]
  if (has_frame(population)) {
    for (at in seq_along(wanted)) check_frame_levels(wanted[[at]]$encoder, rowSums(found[[at]]), population$size)
  }
  found
}

empty_sums <- function(population, encoder, domains) {
  if (population$kind == "none") {
    abort_qma("{.arg population} is needed for the totals of {.arg {encoder$argument}}.", "population")
  }
  count <- max(length(domains$labels), 1)
  check_limit(as.double(length(encoder$names)) * count, "cells", "Use fewer domains, or fewer predictors.")
  if (has_frame(population)) check_columns(encoder$columns, population$columns, "`population`", encoder$argument)
  matrix(0, length(encoder$names), count, dimnames = list(encoder$names, domains$labels))
}
