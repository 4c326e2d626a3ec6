# qma_table() against survey, and the memory of a table of 100,000 cells, on one thread.

addresses <- sized(40000, 4000)
items <- sized(50, 3)
areas <- sized(2000, 100)

# It needs nothing from this file, so another process can run it.
publish <- function(households) {
  formula <- as.formula(paste(paste(households$items, collapse = " + "), deparse1(table_margins)), globalenv())
  answered <- households$design[households$rows$answered, ]
  suppressWarnings(classes = "qma_warning", qma_table(
    formula, table_margins, answered, response = response_calibration("raking", to = "population"),
    population = households$totals, by = households$by, control = on_threads(1)
  ))
}

households <- c(make_households(addresses, items), list(by = table_domains))
taken <- seconds_in_turn(table <- publish(households), tables <- table_by_survey(households))
ours <- unlist(lapply(names(tables), function(by) table$estimate[table$breakdown == by]))

table_heading("Job", "Cells", "qma (s)", "survey (s)", "Ratio", "Estimates differ by")
table_row("By region and by age", format(nrow(table), big.mark = ","), taken[1], taken[2],
          times(taken[2] / taken[1]), check_same(ours, unlist(lapply(tables, coef)), "survey"))

by_area <- function(addresses, items, areas) {
  households <- make_households(addresses, items)
  households$design$variables$area <- households$rows$psu %% areas
  c(households, list(by = ~area))
}

# The new process has its own copies of the common files.
environment(publish) <- environment(by_area) <- globalenv()
large <- in_new_process(by_area, publish, addresses, items, areas, keep = function(table, input) nrow(table))
table_heading("Job", "Cells", "Seconds", "Peak memory (MB)", "Beyond the input (MB)")
table_row("By small area", format(large$value, big.mark = ","), large$seconds, large$peak, large$extra)
