# What differs between databases.

# Some drivers serve several databases, so the connection's class doesn't always tell.
database_dialect <- function(connection) {
  classes <- list(
    sqlite = "SQLiteConnection", duckdb = "duckdb_connection", mysql = c("MariaDBConnection", "MySQLConnection"),
    redshift = c("RedshiftConnection", "Redshift"), postgres = c("PostgreSQLConnection", "PqConnection"),
    sql_server = "Microsoft SQL Server", oracle = c("OraConnection", "Oracle")
  )
  dialect <- c(names(Filter(function(own) inherits(connection, own), classes)), "other")[1]
  if (dialect == "postgres" && grepl("Redshift", fetch_all(connection, "SELECT version()")[[1]], fixed = TRUE)) {
    return("redshift")
  }
  dialect
}

double_type <- function(dialect) switch(dialect, mysql = "DOUBLE", oracle = "BINARY_DOUBLE", "DOUBLE PRECISION")

# A column's collation may ignore case, accents or trailing spaces. Grouping by its bytes as well keeps apart what R
# keeps apart. NULL where no way to do so is known.
exact_text <- function(dialect, quoted) {
  template <- switch(dialect,
    sqlite = "%s COLLATE BINARY", duckdb = "encode(CAST(%s AS VARCHAR))", postgres = "CONCAT(%s) COLLATE \"C\"",
    mysql = "CAST(%s AS BINARY)", sql_server = "CAST(%s AS VARBINARY(8000))"
  )
  if (!is.null(template)) sprintf(template, quoted)
}

# `readings` are those of the columns to group by. NULL if the database can't be trusted to group them.
group_by_clause <- function(population, readings) {
  if (length(readings) == 0) {
    return("")
  }
  quoted <- quote_columns(population, names(readings))
  is_text <- vapply(readings, function(reading) reading$type == "text", NA)
  exact <- exact_text(population$dialect, quoted[is_text])
  if (!is.null(exact) || !any(is_text)) paste("GROUP BY", paste(c(quoted, exact), collapse = ", "))
}
