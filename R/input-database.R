# A frame in a database, read a block at a time so that memory doesn't grow with the table.

read_database <- function(table) {
  rlang::check_installed(c("DBI", "dbplyr"), "to read a population from a database.")
  population <- list(kind = "database", connection = dbplyr::remote_con(table))
  population$columns <- ask_database(as.character(dbplyr::op_vars(table)))
  population$dialect <- with_connection(population$connection, function(own) ask_database(database_dialect(own)))
  from <- function(table) paste0("FROM (", table_query(table), ") qma_frame")
  population$from <- from(table)
  # Each database has its own way to limit rows, which dbplyr knows.
  population$from_first_row <- from(utils::head(table, 1))
  count <- ask_database(query_all(population, paste("SELECT COUNT(*) AS n", population$from)))
  population$size <- plain_column(count[[1]], "n")
  population
}

# dbplyr can't write every query for a pool, only for one of its connections.
table_query <- function(table) {
  with_connection(dbplyr::remote_con(table), function(own) as.character(ask_database(dbplyr::sql_render(table, own))))
}

# Short aliases, because drivers mend or cut names in their own ways.
new_query <- function(population, expressions, names, ending = NULL) {
  selection <- paste0(expressions, " AS c", seq_along(expressions), collapse = ", ")
  list(text = paste("SELECT", selection, population$from, ending), names = names)
}

select_columns <- function(population, columns, ending = NULL) {
  new_query(population, quote_columns(population, columns), columns, ending)
}

query_all <- function(population, text) with_connection(population$connection, function(own) fetch_all(own, text))

stream_query <- function(population, query, visit, between = function() NULL) {
  # Writing the query takes a connection too, and a pool may have only one.
  force(query)
  with_connection(population$connection, function(connection) {
    open <- if (population$dialect == "postgres") open_cursor else open_result_set
    read_blocks(open(connection, query$text), query$names, population$block_rows, visit, between)
  })
}

read_blocks <- function(reader, names, block_rows, visit, between) {
  force(reader)
  on.exit(try(suppressWarnings(reader$close()), silent = TRUE))
  repeat {
    block <- ask_database(reader$fetch(block_rows), names)
    if (nrow(block) == 0) break
    names(block) <- names
    attr(block, "place") <- list(database = TRUE, partial = TRUE)
    visit(block)
    block <- NULL
    between()
  }
}

check_row_count <- function(population, rows) {
  if (rows != population$size) {
    abort_qma(c(
      "{.arg population} had {format_count(population$size)} rows when counted, but {format_count(rows)} when read.",
      i = "The table changed or the connection was lost. Try again, on a table that stays as it is."
    ), "database")
  }
}
