mixed_frame <- function() {
  frame <- input_frame()
  frame$`it's "net"; pay` <- frame$x^2
  frame$select <- .Machine$integer.max - frame$count
  frame$day <- as.Date("2020-01-01") + frame$count
  frame$group <- replace(frame$sex, 1:30, NA)
  frame
}

expect_same_as_frame <- function(connection) {
  frame <- mixed_frame()
  sample <- input_sample(frame)
  table <- database_table(connection, frame)
  stored <- read_population(table)
  stored$block_rows <- 250
  in_memory <- read_population(frame)
  testthat::expect_identical(stored$size, 600)
  domains <- read_domains(~ group + urban, sample, !is.na(sample$y), stored)
  testthat::expect_identical(domains$table, read_domains(~ group + urban, sample, !is.na(sample$y), in_memory)$table)
  plain <- c(~1, ~ region * x + urban + `it's "net"; pay`, ~ select * count + factor(z > 0))
  for (formula in c(plain, ~ poly(x, 2) + day + sex)) {
    encoder <- encoder_for(formula, sample)
    wanted <- list(list(encoder = encoder, domains = domains))
    expected <- population_sums(in_memory, wanted)[[1]]
    testthat::expect_equal(population_sums(stored, wanted)[[1]], expected, tolerance = 1e-12)
    testthat::expect_equal(population_totals(stored, encoder), rowSums(expected), tolerance = 1e-12)
    summed_there <- !is.null(database_sums(stored, encoder, domains, 0 * expected))
    testthat::expect_identical(summed_there, list(formula) %in% plain)
  }
  sizes <- NULL
  for_each_block(stored, c("x", "select"), function(block) sizes <<- rbind(sizes, dim(block)))
  testthat::expect_identical(sizes, cbind(c(250L, 250L, 100L), 2L))
  filtered <- read_population(dplyr::filter(table, !!quote(count > 4)))
  testthat::expect_equal(unname(population_totals(filtered, encoder_for(~x))),
                         c(sum(frame$count > 4), sum(frame$x[frame$count > 4])))
}

expect_same_estimates <- function(connection) {
  table <- database_table(connection, input_frame())
  design <- survey::svydesign(~1, weights = rep(5, 120), data = input_sample())
  for (options in list(list(), list(by = ~sex), list(working = "knn", by = ~urban),
                       list(response = response_calibration(to = "population")))) {
    estimate <- function(population) {
      as.data.frame(do.call(qma_total, c(list(y ~ x + region, ~ z + sex, design, population = population), options)))
    }
    testthat::expect_equal(estimate(table), estimate(input_frame()), tolerance = 1e-9)
  }
}

expect_faults_named <- function(connection) {
  frame <- input_frame()
  frame$x[1:2] <- NA
  frame$sex[1:3] <- "other"
  frame$z <- as.character(frame$z)
  frame$urban <- NULL
  stored <- read_population(database_table(connection, frame, "faulty"))
  totals <- function(formula) population_totals(stored, encoder_for(formula))
  expect_input_error(totals(~x), "missing_values", "2 population units")
  expect_input_error(totals(~sex), "empty_level", "\"other\" (3 population units)")
  expect_input_error(totals(~z), "column_type", "`z`")
  expect_input_error(totals(~urban), "missing_column", "`urban`")
  testthat::expect_equal(totals(~count)[["count"]], sum(frame$count))
  DBI::dbExecute(connection, "DELETE FROM faulty WHERE x IS NULL")
  expect_input_error(totals(~count), "database", "600 rows when counted, but 598")
}

test_that("an SQLite table gives what the data frame gives", {
  connection <- local_sqlite()
  expect_same_as_frame(connection)
  expect_same_estimates(connection)
  expect_faults_named(connection)
})

test_that("SQLite's stray text and a closed connection are clear errors", {
  connection <- local_sqlite()
  table <- database_table(connection, input_frame())
  DBI::dbExecute(connection, "UPDATE frame SET x = '1,5' WHERE rowid = 77")
  stored <- read_population(table)
  expect_input_error(population_totals(stored, encoder_for(~x)), "numbers_as_text", "`x`")
  DBI::dbDisconnect(connection)
  expect_input_error(read_population(table), "database", "connect again")
  expect_input_error(population_totals(stored, encoder_for(~z)), "database")
  expect_input_error(population_totals(stored, encoder_for(~sex)), "database")
})

test_that("a PostgreSQL table gives what the data frame gives, and a lost connection is a clear error", {
  connect <- local_postgres()
  connection <- connect()
  expect_same_as_frame(connection)
  expect_same_estimates(connection)
  expect_faults_named(connection)
  expect_identical(DBI::dbGetQuery(connection, "SELECT COUNT(*) AS n FROM pg_cursors")$n, 0)

  table <- database_table(connection, input_frame())
  stored <- read_population(table)
  stored$block_rows <- 250
  backend <- DBI::dbGetQuery(connection, "SELECT pg_backend_pid() AS id")$id
  other <- connect()
  cut_off <- function(block) DBI::dbGetQuery(other, sprintf("SELECT pg_terminate_backend(%d, 5000)", backend))
  expect_input_error(for_each_block(stored, "x", cut_off), "database", "connect again")
  expect_input_error(population_totals(stored, encoder_for(~x)), "database")
  expect_input_error(read_population(table), "database")
})
