# A register of 10 million rows, in memory and in SQLite, with a sample of 20,000 and two threads.

folder <- tempfile()
dir.create(folder)
register <- make_register(sized(1e7, 1e5), sized(2e4, 2e3))
register$frame <- register$frame[c(paste0("x", 1:4), "region")]
saveRDS(register, file.path(folder, "register.rds"), compress = FALSE)
saveRDS(register["design"], file.path(folder, "design.rds"))
connection <- DBI::dbConnect(RSQLite::SQLite(), file.path(folder, "register.sqlite"))
DBI::dbWriteTable(connection, "register", register$frame)
DBI::dbDisconnect(connection)
rm(register)

in_memory <- function(folder, working) c(readRDS(file.path(folder, "register.rds")), working = working)

in_sqlite <- function(folder, working) {
  connection <- DBI::dbConnect(RSQLite::SQLite(), file.path(folder, "register.sqlite"))
  c(readRDS(file.path(folder, "design.rds")), list(frame = dplyr::tbl(connection, "register"), working = working))
}

job <- function(input) coef(total_on(input, on_numbers(if (input$working == "local_poly") 2 else 4), input$working, 2))

table_heading("Model", "Data frame (s)", "Over the linear model's", "Memory beyond it (MB)", "SQLite (s)",
              "Memory in all (MB)", "Relative difference")
for (working in c("linear", "forest", "knn", "local_poly")) {
  frame <- in_new_process(in_memory, job, folder, working)
  table <- in_new_process(in_sqlite, job, folder, working)
  if (working == "linear") linear <- frame
  table_row(paste0("`working_", working, "()`"), frame$seconds, times(frame$seconds / linear$seconds), frame$extra,
            table$seconds, table$peak, apart(table$value, frame$value))
}
unlink(folder, recursive = TRUE)
