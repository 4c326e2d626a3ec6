# Two threads against one. A shared machine's speed drifts, so the two take turns, and each pair gives a ratio.

register <- make_register(2e5, 2e4)
jobs <- list(
  Forest = function(threads) total_on(register, on_numbers(8), "forest", threads),
  `The paper's study` = function(threads) qma_paper_study(100, control = on_threads(threads))
)

table_heading("Job", "Median of 5 pairs", "Least", "Greatest")
for (name in names(jobs)) {
  elapsed <- function(threads) system.time(jobs[[name]](threads))[["elapsed"]]
  ratios <- replicate(5, elapsed(1) / elapsed(2))
  table_row(name, times(c(median(ratios), range(ratios))))
}
