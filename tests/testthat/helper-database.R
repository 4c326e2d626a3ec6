skip_without_databases <- function(driver) {
  for (package in c("DBI", "dbplyr", "dplyr", driver)) testthat::skip_if_not_installed(package)
}

local_sqlite <- function(envir = parent.frame()) {
  skip_without_databases("RSQLite")
  connection <- DBI::dbConnect(RSQLite::SQLite(), ":memory:")
  withr::defer(if (DBI::dbIsValid(connection)) DBI::dbDisconnect(connection), envir)
  connection
}

database_table <- function(connection, data, name = "frame") {
  DBI::dbWriteTable(connection, name, data, row.names = FALSE, overwrite = TRUE)
  suppressWarnings(dplyr::tbl(connection, name), classes = "rlang_warning")
}

# A PostgreSQL server of the test's own, on loopback. The result is a function that connects to it.
local_postgres <- function(envir = parent.frame()) {
  testthat::skip_on_cran()
  skip_without_databases("RPostgreSQL")
  programs <- dirname(utils::tail(Sys.glob("/usr/lib/postgresql/*/bin/initdb"), 1))
  testthat::skip_if(length(programs) == 0, "PostgreSQL is not installed")
  # The server refuses to run as root, and its own user can't enter R's temporary folder.
  as_root <- Sys.info()[["effective_user"]] == "root"
  folder <- tempfile("qma-postgres-", if (as_root) dirname(tempdir()) else tempdir())
  dir.create(folder, mode = "0700")
  withr::defer(unlink(folder, recursive = TRUE), envir)
  password <- basename(tempfile(""))
  writeLines(password, file.path(folder, "password"))
  if (as_root) system2("chown", c("-R", "postgres", shQuote(folder)))
  run <- function(program, ...) {
    command <- c(if (as_root) c("runuser", "-u", "postgres", "--"), file.path(programs, program), "-D", "data", ...)
    output <- withr::with_dir(folder, system2(command[1], shQuote(command[-1]), stdout = TRUE, stderr = TRUE))
    if (!is.null(attr(output, "status"))) stop(paste(output, collapse = "\n"))
  }
  port <- parallelly::freePort()
  run("initdb", "-U", "qma", "-A", "scram-sha-256", "--pwfile=password", "-E", "UTF8", "--locale=C", "--no-sync")
  run("pg_ctl", "-w", "-l", "log", "-o", sprintf("-h 127.0.0.1 -p %d -k '' -F", port), "start")
  withr::defer(run("pg_ctl", "-w", "-m", "immediate", "stop"), envir)
  function(envir = parent.frame()) {
    connection <- DBI::dbConnect(RPostgreSQL::PostgreSQL(), host = "127.0.0.1", port = port, user = "qma",
                                 password = password, dbname = "postgres")
    withr::defer(try(DBI::dbDisconnect(connection), silent = TRUE), envir)
    connection
  }
}
