# What is known of the population: nothing, totals, or a frame in memory or in a database.

block_rows <- 250000

read_population <- function(population) {
  if (is.null(population)) {
    return(list(kind = "none", size = NULL))
  }
  if (inherits(population, "tbl_sql")) {
    population <- read_database(population)
  } else if (is.data.frame(population)) {
    population <- list(kind = "frame", size = as.double(nrow(population)), data = population,
                       columns = names(population))
  } else {
    return(read_totals(population))
  }
  if (population$size == 0) abort_qma("{.arg population} has no rows.", "population")
  c(population, list(progress = FALSE, block_rows = block_rows))
}

has_frame <- function(population) population$kind %in% c("frame", "database")

population_columns <- function(population) if (has_frame(population)) population$columns else character()

for_each_block <- function(population, columns, visit) {
  columns <- unique(as.character(columns))
  check_columns(columns, population_columns(population), "`population`")
  partial <- population$size > population$block_rows
  bar <- if (isTRUE(population$progress)) cli::cli_progress_bar("Reading the population", total = population$size)
  done <- 0
  visit_block <- function(block) {
    attr(block, "place") <- list(offset = done, partial = partial, database = population$kind == "database")
    visit(block)
    done <<- done + nrow(block)
    if (!is.null(bar)) cli::cli_progress_update(set = min(done, population$size - 1), id = bar)
  }
  # R lets garbage grow in proportion to the frame before it collects any.
  collect <- function() if (partial) gc(verbose = FALSE, full = FALSE)
  if (population$kind == "database" && length(columns) > 0) {
    stream_query(population, select_columns(population, columns), visit_block, collect)
    check_row_count(population, done)
  } else {
    while (done < population$size) {
      visit_block(frame_block(population$data, columns, done + 1, min(done + population$block_rows, population$size)))
      collect()
    }
  }
  invisible()
}

frame_block <- function(data, columns, first, last) {
  values <- as.list(.subset(data, columns))
  if (length(columns) > 0 && last - first + 1 < nrow(data)) values <- lapply(values, take_values, first:last)
  structure(values, names = columns, row.names = .set_row_names(as.integer(last - first + 1)), class = "data.frame")
}

population_totals <- function(population, encoder) population_sums(population, list(list(encoder = encoder)))[[1]][, 1]

# For each `encoder` that is `wanted`, its columns' totals, with a column for each of any `domains`. One pass over a
# frame serves them all, and gives `visit` a function that encodes each block.
population_sums <- function(population, wanted, visit = NULL) {
  sums <- lapply(wanted, function(own) empty_sums(population, own$encoder, own$domains))
  found <- Map(function(own, empty) {
    switch(population$kind, totals = empty + match_totals(population, own$encoder),
           database = database_sums(population, own$encoder, own$domains, empty))
  }, wanted, sums)
  left <- which(vapply(found, is.null, NA))
  if (length(left) > 0) {
    columns <- unlist(lapply(wanted[left], function(own) c(own$encoder$columns, own$domains$columns)))
    for_each_block(population, columns, function(block) {
      encoded <- memo(function(encoder) encode(encoder, block))
      codes <- memo(function(domains) list(frame_domains(domains, block)))
      add <- function(own, sums) add_sums(sums, encoded(own$encoder), codes(own$domains)[[1]])
      sums[left] <<- Map(add, wanted[left], sums[left])
      if (!is.null(visit)) visit(encoded)
    })
  }
  replace(found, left, sums[left])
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

add_sums <- function(sums, encoding, domains) {
  sums + call_core(core_sums, list(matrix = encoding, domains = domains), control = list(threads = 1))
}
