# Calls a Rust routine, whose last argument is the runtime: the threads to use and where to report progress.
# `on_failure(failure)` raises the analyst's message. If it returns, a general one is raised.
call_core <- function(routine, ..., control, label = "Fitting", on_failure = NULL) {
  # A caller with a bar of its own gives a function to report to.
  bar <- if (is.function(control$progress)) list(update = control$progress)
  if (isTRUE(control$progress)) {
    bar <- progress_bar(label)
    on.exit(bar$close())
  }
  result <- routine(..., list(threads = as.integer(control$threads), progress = bar$update))
  if (inherits(result, "qma_failure")) {
    raise_failure(result, on_failure)
  }
  result
}

raise_failure <- function(failure, on_failure = NULL) {
  if (failure$kind == "interrupted") {
    rlang::interrupt()
    # Reached only where interrupts are suspended, or a handler resumes.
    abort_qma("The computation was interrupted.", "interrupted")
  }
  if (!is.null(on_failure)) {
    on_failure(failure)
  }
  advice <- if (failure$kind == "internal") "Unless the machine is short of resources, this is a fault in qma."
  abort_qma(c("The computation failed: {failure$message}.", i = advice), "core", failure = unclass(failure))
}

# A bar for each stage of the work. cli shows one only once it has lasted `cli.progress_show_after` seconds.
progress_bar <- function(label) {
  id <- NULL
  last <- c(done = 0, expected = 0)

  close <- function() {
    if (!is.null(id)) cli::cli_progress_done(id)
    id <<- NULL
  }

  draw <- function(done, expected) {
    if (expected != last[["expected"]] || done < last[["done"]]) close()
    last <<- c(done = done, expected = expected)
    if (is.null(id)) {
      total <- if (expected > 0) expected else NA
      id <<- cli::cli_progress_bar(label, total = total, current = FALSE, auto_terminate = FALSE, .auto_close = FALSE)
    }
    cli::cli_progress_update(set = min(done, expected), id = id)
  }

  # A bar that can't be drawn must not cost the analyst a long fit.
  list(update = function(done, expected) tryCatch(draw(done, expected), error = function(error) NULL), close = close)
}
