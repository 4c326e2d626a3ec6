# The size of the table's results and the peak memory of making them, on one thread, each in a new process.

addresses <- sized(40000, 4000)
items <- sized(50, 3)

sizes <- function(results, households) {
  over_data <- function(size) max(vapply(results, size, numeric(1))) / size(households$rows)
  c(over_data(function(x) as.numeric(object.size(x))), over_data(function(x) length(serialize(x, NULL))))
}

measure <- function(job, gaps) in_new_process(make_households, job, addresses, items, gaps, keep = sizes)

data <- make_households(addresses, items)$rows
cat(sprintf("\nThe data take %.1f MB. A size is that of the larger result, by region or by age, over the data's.\n",
            object.size(data) / 2^20))
rm(data)

table_heading("Job", "Size in memory", "Serialised", "Peak memory (MB)", "Over survey's", "Beyond the input (MB)",
              "Over survey's")
survey <- measure(table_by_survey, 0)
show <- function(job, run) {
  table_row(job, times(run$value), run$peak, times(run$peak / survey$peak), run$extra,
            times(run$extra / max(survey$extra, 1)))
}
show("survey", survey)
show("qma", measure(table_by_qma, 0))
show("qma, with 5% of each item skipped", measure(table_by_qma, 0.05))
