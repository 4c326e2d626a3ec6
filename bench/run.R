# Prints the tables of docs/benchmarks.md. Run it through bench/run.sh.

for (file in c("workloads.R", "measure.R")) source(file.path("bench", file))

parts <- setdiff(commandArgs(trailingOnly = TRUE), "--small")
if (length(parts) == 0) stop("Name a benchmark, or run them all with bench/run.sh.")
for (part in parts) source(file.path("bench", paste0(part, ".R")), local = new.env())
