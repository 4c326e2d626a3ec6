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

population_totals <- function(population, encoder) {
  if (population$kind == "none") {
    abort_qma("{.arg population} is needed for the totals of {.arg {encoder$argument}}.", "population")
  }
  totals <- if (has_frame(population)) frame_sums(population, encoder)[, 1] else match_totals(population, encoder)
  stats::setNames(totals, encoder$names)
}

frame_sums <- function(population, encoder, domains = NULL) {
  count <- if (is.null(domains)) 1L else nrow(domains$table)
  check_limit(as.double(length(encoder$names)) * count, "cells", "Use fewer domains, or fewer predictors.")
  check_columns(encoder$columns, population_columns(population), "`population`", encoder$argument)
  empty <- matrix(0, length(encoder$names), count, dimnames = list(encoder$names, domains$labels))
  sums <- if (population$kind == "database") database_sums(population, encoder, domains, empty)
  if (is.null(sums)) {
    sums <- empty
    for_each_block(population, c(encoder$columns, domains$columns), function(block) {
      sums <<- add_sums(sums, encode(encoder, block), if (!is.null(domains)) frame_domains(domains, block))
    })
  }
  sums
}

add_sums <- function(sums, encoding, domain = NULL) {
  offset <- if (is.null(domain)) 0L else (domain - 1L) * encoding$columns
  for (slot in seq_along(encoding$index)) {
    index <- encoding$index[[slot]]
    value <- encoding$value[[slot]]
    cell <- if (is.null(domain)) index else (index + offset) * (index > 0L)
    if (length(cell) == 1) {
      sums[cell] <- sums[cell] + if (length(value) == 1) value * encoding$rows else sum(value)
    } else if (length(value) == 1) {
      sums <- sums + value * tabulate(cell, length(sums))
    } else {
      by_cell <- rowsum(value, cell, reorder = FALSE)
      cells <- as.integer(rownames(by_cell))
      sums[cells] <- sums[cells] + by_cell[cells > 0]
    }
  }
  sums
}
