# Timing, and the tables that the benchmarks print.

# The least elapsed time of up to three runs. A slow job is steady enough to run once.
seconds <- function(code) {
  code <- substitute(code)
  caller <- parent.frame()
  times <- numeric()
  while (length(times) < 3 && sum(times) < 10) times <- c(times, system.time(eval(code, caller))[["elapsed"]])
  min(times)
}

# The least time of each job, in three rounds. They take turns, so that a slow spell of the machine falls on all.
seconds_in_turn <- function(...) {
  jobs <- as.list(substitute(list(...)))[-1]
  caller <- parent.frame()
  one_round <- function(round) vapply(jobs, function(job) system.time(eval(job, caller))[["elapsed"]], numeric(1))
  do.call(pmin, lapply(1:3, one_round))
}

status_megabytes <- function(field) {
  line <- grep(paste0("^", field, ":"), readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("[^0-9]", "", line)) / 1024
}

# Runs `job(input)` in a new process, on what `prepare(...)` makes there. Gives its time, and its peak memory: in
# all, and beyond what the input takes. `keep` picks what to bring back of the job's value. Linux only.
in_new_process <- function(prepare, job, ..., keep = function(value, input) value) {
  callr::r(function(prepare, job, keep, arguments) {
    for (file in c("workloads.R", "measure.R")) source(file.path("bench", file))
    input <- do.call(prepare, arguments)
    total_on(make_register(1000, 500), on_numbers(1), "linear") # Loads what any first call loads.
    gc()
    cat("5", file = "/proc/self/clear_refs") # Resets the peak.
    before <- status_megabytes("VmRSS")
    time <- system.time(value <- job(input))[["elapsed"]]
    peak <- status_megabytes("VmHWM")
    if (time < 2) time <- min(time, seconds(job(input)))
    list(seconds = time, peak = peak, extra = peak - before, value = keep(value, input))
  }, list(prepare, job, keep, list(...)))
}

table_heading <- function(...) cat("\n", table_line(...), table_line(rep("---", ...length())), sep = "")

table_row <- function(...) cat(table_line(...))

table_line <- function(...) {
  cells <- lapply(list(...), function(cell) if (is.numeric(cell)) format(signif(cell, 3), big.mark = ",") else cell)
  paste0("| ", paste(unlist(cells), collapse = " | "), " |\n")
}

growth <- function(small, large) c(times(large$seconds / small$seconds), times(large$extra / max(small$extra, 1)))

times <- function(ratio) paste0(signif(ratio, 3), "\u00d7")

# `--small` checks that a benchmark runs. Its figures then mean little.
sized <- function(full, small) if ("--small" %in% commandArgs(trailingOnly = TRUE)) small else full

# The largest relative difference.
apart <- function(ours, theirs) {
  stopifnot(length(ours) == length(theirs))
  max(abs(ours / theirs - 1))
}

# Times of different answers can't be compared.
check_same <- function(ours, theirs, peer) {
  difference <- apart(ours, theirs)
  if (!isTRUE(difference < 1e-6)) stop("The estimates differ from ", peer, "'s by ", signif(difference, 3), ".")
  format(difference, digits = 2)
}

# Runs a job of svy_jobs.py on one thread, with the named data frames as its files. Python times the job itself, so
# starting up and reading the files don't count.
by_svy <- function(job, ...) {
  python <- ".build/svy/bin/python"
  if (!file.exists(python)) stop("svy is not installed. bench/run.sh installs it.")
  folder <- tempfile()
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  files <- list(...)
  for (name in names(files)) {
    write.csv(files[[name]], file.path(folder, paste0(name, ".csv")), row.names = FALSE, na = "")
  }
  limits <- c("POLARS_MAX_THREADS", "RAYON_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
  status <- system2(python, c("bench/svy_jobs.py", job, shQuote(folder)), env = paste0(limits, "=1"))
  if (status != 0) stop("svy's job failed.")
  estimates <- read.csv(file.path(folder, "estimates.csv"))
  list(seconds = estimates$seconds[1], estimates = estimates)
}
