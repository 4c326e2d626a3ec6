# A frame in a database, read a block at a time so that memory doesn't grow with the table.

read_database <- function(table) {
  rlang::check_installed(c("DBI", "dbplyr"), "to read a population from a database.")
  population <- list(kind = "database", connection = dbplyr::remote_con(table))
  population$columns <- ask_database(as.character(dbplyr::op_vars(table)))
  population$from <- paste0("FROM (", ask_database(dbplyr::sql_render(table)), ") qma_frame")
  count <- ask_database(fetch_all(population$connection, paste("SELECT COUNT(*) AS n", population$from)))
  population$size <- plain_column(count[[1]], "n")
  population
}

abort_database <- function(reason) {
  abort_qma(c(
    "Can't read {.arg population} from the database.",
    x = "{trimws(reason)}",
    i = "If the connection was closed or lost, connect again and make a new {.fn tbl}."
  ), "database")
}

# Some drivers only warn of a failed query, and RSQLite warns as it turns text in a numeric column into 0.
ask_database <- function(request, columns = NULL) {
  answer <- tryCatch(withCallingHandlers(request, warning = function(warning) {
    if (grepl("mixed type|Could not create|RS-DBI driver:", conditionMessage(warning))) stop(conditionMessage(warning))
  }), error = identity)
  if (!inherits(answer, "error")) {
    return(answer)
  }
  reason <- conditionMessage(answer)
  if (grepl("mixed type", reason, fixed = TRUE)) {
    column <- columns[as.integer(regmatches(reason, regexpr("(?<=`c)\\d+", reason, perl = TRUE)))]
    abort_qma(c("The column {.var {column}} of {.arg population} holds both numbers and text.",
                i = "Store numbers as numbers, and missing values as NULL."), "numbers_as_text", column = column)
  }
  abort_database(reason)
}

quote_columns <- function(population, columns) {
  unname(vapply(columns, function(name) as.character(DBI::dbQuoteIdentifier(population$connection, name)), ""))
}

# Short aliases, because drivers mend or cut names in their own ways.
new_query <- function(population, expressions, names, ending = NULL) {
  selection <- paste0(expressions, " AS c", seq_along(expressions), collapse = ", ")
  list(text = paste("SELECT", selection, population$from, ending), names = names)
}

group_by_clause <- function(quoted) if (length(quoted) > 0) paste("GROUP BY", paste(quoted, collapse = ", "))

select_columns <- function(population, columns, distinct = FALSE) {
  quoted <- ask_database(quote_columns(population, columns))
  new_query(population, quoted, columns, if (distinct) group_by_clause(quoted))
}

stream_query <- function(population, query, visit, between = function() NULL) {
  postgres <- inherits(population$connection, c("PostgreSQLConnection", "PqConnection"))
  reader <- (if (postgres) open_cursor else open_result_set)(population$connection, query$text)
  on.exit(try(suppressWarnings(reader$close()), silent = TRUE))
  repeat {
    block <- ask_database(reader$fetch(population$block_rows), query$names)
    if (nrow(block) == 0) break
    names(block) <- query$names
    attr(block, "place") <- list(database = TRUE, partial = TRUE)
    visit(block)
    block <- NULL
    between()
  }
}

open_result_set <- function(connection, text) {
  result <- ask_database(DBI::dbSendQuery(connection, text))
  list(fetch = function(rows) if (DBI::dbHasCompleted(result)) data.frame() else DBI::dbFetch(result, rows),
       close = function() DBI::dbClearResult(result))
}

# PostgreSQL's client library holds a whole result in memory unless it comes through a cursor. WITH HOLD needs no
# transaction, so one that the analyst has open is left alone.
open_cursor <- function(connection, text) {
  name <- basename(tempfile("qma_"))
  ask_database(DBI::dbExecute(connection, paste("DECLARE", name, "NO SCROLL CURSOR WITH HOLD FOR", text)))
  list(fetch = function(rows) fetch_all(connection, sprintf("FETCH FORWARD %d FROM %s", as.integer(rows), name)),
       close = function() DBI::dbExecute(connection, paste("CLOSE", name)))
}

# RPostgreSQL's dbGetQuery() prints an error and returns NULL, where this raises it.
fetch_all <- function(connection, text) {
  result <- DBI::dbSendQuery(connection, text)
  on.exit(DBI::dbClearResult(result))
  DBI::dbFetch(result, -1)
}

check_row_count <- function(population, rows) {
  if (rows != population$size) {
    abort_qma(c(
      "{.arg population} had {format_count(population$size)} rows when counted, but {format_count(rows)} when read.",
      i = "The table changed or the connection was lost. Try again, on a table that stays as it is."
    ), "database")
  }
}
