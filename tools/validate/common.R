# What the studies share. Each runs from the package's root, on the installed package, and prints Markdown tables.

library(qma)

control <- qma_control(seed = 1)

# The first argument, if given, replaces a study's number of samples.
sample_count <- function(default) {
  given <- commandArgs(trailingOnly = TRUE)
  if (length(given) > 0) as.integer(given[1]) else default
}

show_table <- function(title, table) {
  cat("\n### ", title, "\n\n", sep = "")
  writeLines(knitr::kable(table, "pipe", row.names = FALSE))
}

show_range <- function(name, values) {
  cat(sprintf("\n%s: %d cells, from %.4f to %.4f.\n", name, length(values), min(values), max(values)))
}

pairings <- function(simulation) {
  table <- as.data.frame(simulation)
  table[table$estimator == "qma", ]
}

# A row for each combination of `rows`, and a column for each value of `column`, in their order of appearance.
widen <- function(table, rows, column, cells) {
  keys <- do.call(paste, table[rows])
  wide <- table[!duplicated(keys), rows, drop = FALSE]
  for (value in unique(column)) {
    wide[[as.character(value)]] <- cells[column == value][match(unique(keys), keys[column == value])]
  }
  wide
}

interval_cells <- function(table) sprintf("%.1f / %.2f", 100 * table$coverage, table$variance_ratio)
