# Timing, and the tables that the benchmarks print.

# The least elapsed time of up to three runs. A slow job is steady enough to run once.
seconds <- function(code) {
  code <- substitute(code)
  caller <- parent.frame()
  times <- numeric()
  while (length(times) < 3 && sum(times) < 10) times <- c(times, system.time(eval(code, caller))[["elapsed"]])
  min(times)
}

status_megabytes <- function(field) {
  line <- grep(paste0("^", field, ":"), readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("[^0-9]", "", line)) / 1024
}

# Runs `job(input)` in a new process, on what `prepare(...)` makes there. Gives its time, and its peak memory: in
# all, and beyond what the input takes. Linux only.
in_new_process <- function(prepare, job, ...) {
  callr::r(function(prepare, job, arguments) {
    for (file in c("workloads.R", "measure.R")) source(file.path("bench", file))
    input <- do.call(prepare, arguments)
    total_on(make_register(1000, 500), on_numbers(1), "linear") # Loads what any first call loads.
    gc()
    cat("5", file = "/proc/self/clear_refs") # Resets the peak.
    before <- status_megabytes("VmRSS")
    time <- system.time(value <- job(input))[["elapsed"]]
    peak <- status_megabytes("VmHWM")
    if (time < 2) time <- min(time, seconds(job(input)))
    list(seconds = time, peak = peak, extra = peak - before, value = value)
  }, list(prepare, job, list(...)))
}

table_heading <- function(...) cat("\n", table_line(...), table_line(rep("---", ...length())), sep = "")

table_row <- function(...) cat(table_line(...))

table_line <- function(...) {
  cells <- lapply(list(...), function(cell) if (is.numeric(cell)) format(signif(cell, 3), big.mark = ",") else cell)
  paste0("| ", paste(unlist(cells), collapse = " | "), " |\n")
}

times <- function(ratio) paste0(signif(ratio, 3), "\u00d7")
