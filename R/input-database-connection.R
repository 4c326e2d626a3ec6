# Connections and their result sets.

# A pool can't hold a result set open, so it lends one of its connections for as long as `use` runs.
with_connection <- function(source, use) {
  if (!inherits(source, "Pool")) {
    return(use(source))
  }
  connection <- ask_database(pool::poolCheckout(source))
  on.exit(pool::poolReturn(connection))
  use(connection)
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
  if (inherits(answer, "qma_error")) stop(answer)
  reason <- conditionMessage(answer)
  if (grepl("mixed type", reason, fixed = TRUE)) {
    column <- columns[as.integer(regmatches(reason, regexpr("(?<=`c)\\d+", reason, perl = TRUE)))]
    abort_qma(c("The column {.var {column}} of {.arg population} holds both numbers and text.",
                i = "Store numbers as numbers, and missing values as NULL."), "numbers_as_text", column = column)
  }
  abort_database(reason)
}

quote_columns <- function(population, columns) {
  with_connection(population$connection, function(connection) {
    ask_database(unname(vapply(columns, function(name) as.character(DBI::dbQuoteIdentifier(connection, name)), "")))
  })
}

open_result_set <- function(connection, text) {
  result <- ask_database(DBI::dbSendQuery(connection, text))
  list(fetch = function(rows) if (DBI::dbHasCompleted(result)) data.frame() else DBI::dbFetch(result, rows),
       close = function() DBI::dbClearResult(result))
}

# PostgreSQL's client library holds a whole result in memory unless it comes through a cursor. WITH HOLD needs no
# transaction, so one that the analyst has open is left alone. Redshift has no such cursor.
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
