# Prints the tables of docs/benchmarks.md. Run it through bench/run.sh.

for (file in c("workloads.R", "measure.R")) source(file.path("bench", file))

parts <- commandArgs(trailingOnly = TRUE)
for (part in if (length(parts) > 0) parts else c("peers", "threads", "domains", "scale", "register")) {
  source(file.path("bench", paste0(part, ".R")), local = new.env())
}
