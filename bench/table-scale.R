# What ten times the items, or ten times the rows, costs the table on one thread, each in a new process.

addresses <- sized(40000, 3000)
items <- sized(50, 1)

cost <- function(addresses, items, gaps) {
  in_new_process(make_households, table_by_qma, addresses, items, gaps, keep = function(value, input) NULL)
}

table_heading("Skipped", "Time (s)", "Memory (MB)", "Items \u00d7 10: time", "memory", "Rows \u00d7 10: time", "memory")
for (gaps in c(0, 0.05)) {
  base <- cost(addresses, items, gaps)
  table_row(paste0(100 * gaps, "%"), base$seconds, base$extra, growth(base, cost(addresses, 10 * items, gaps)),
            growth(base, cost(10 * addresses, items, gaps)))
}
