# Replicates and simulated samples are run in blocks: in this process, or on the analyst's future::plan().

# Calls `run(which, ..., control = control)` on blocks of 1:count, none wider than `width`, and returns their
# values in order. `run` is a function of this package, `...` is plain data, and no value may depend on the cuts.
map_blocks <- function(count, run, ..., width, control, label) {
  workers <- plan_workers()
  # Several blocks for each worker even out their speeds.
  if (workers > 0) width <- min(width, max(ceiling(count / (3 * workers)), 1))
  blocks <- unname(split(seq_len(count), (seq_len(count) - 1) %/% width))
  bar <- if (isTRUE(control$progress)) progress_bar(label)
  on.exit(if (!is.null(bar)) bar$close())
  done <- 0
  show <- function(more) if (!is.null(bar)) bar$update(done + more, count)
  finish <- function(which) {
    done <<- done + length(which)
    show(0)
  }

  values <- vector("list", length(blocks))
  if (workers > 0) values <- run_on_workers(blocks, list(run = run, data = list(...), control = control), workers, finish)
  for (block in which(vapply(values, is.null, NA))) {
    which <- blocks[[block]]
    if (!is.null(bar)) control$progress <- function(done, expected) show(length(which) * done / max(expected, 1))
    values[[block]] <- run(which, ..., control = control)
    finish(which)
  }
  values
}

# Whoever has set a plan has loaded `future`.
plan_workers <- function() {
  if (!isNamespaceLoaded("future") || inherits(future::plan(), c("sequential", "uniprocess"))) {
    return(0)
  }
  min(future::nbrOfWorkers(), 100)
}

# A block that no worker finished is left NULL, for this process to run.
run_on_workers <- function(blocks, task, workers, finish) {
  previous <- options(future.globals.maxSize = Inf)
  on.exit(options(previous))
  task$control$progress <- FALSE
  task$version <- getNamespaceVersion("qma")
  values <- vector("list", length(blocks))
  waiting <- seq_along(blocks)
  running <- list()
  problem <- NULL
  attempt <- function(code) {
    tryCatch(code, error = function(error) {
      if (inherits(error, "qma_error")) stop(error)
      problem <<- problem %||% error
      waiting <<- integer()
      NULL
    })
  }
  while (length(waiting) + length(running) > 0) {
    if (length(waiting) > 0 && length(running) < workers) {
      block <- waiting[1]
      waiting <- waiting[-1]
      running[[as.character(block)]] <- attempt(start_block(blocks[[block]], task))
      next
    }
    over <- Filter(function(block) !isFALSE(attempt(future::resolved(running[[block]]))), names(running))
    for (block in as.integer(over)) {
      values[block] <- list(attempt(future::value(running[[as.character(block)]])))
      finish(if (!is.null(values[[block]])) blocks[[block]])
    }
    running[over] <- NULL
    if (length(over) == 0) Sys.sleep(0.02)
  }
  if (!is.null(problem)) {
    warn_qma(c("A worker of {.fn future::plan} failed: {conditionMessage(problem)}",
               i = "The rest runs in this process, with the same result. Set the plan again before its next use."), "worker")
  }
  values
}

start_block <- function(which, task) {
  call <- quote(asNamespace("qma")$run_on_worker(which, task))
  future::future(call, substitute = FALSE, globals = list(which = which, task = task), envir = baseenv(), seed = NULL)
}

run_on_worker <- function(which, task) {
  if (getNamespaceVersion("qma") != task$version) stop("it has qma ", getNamespaceVersion("qma"), ", not ", task$version)
  if (task$control$all_cores) task$control$threads <- as.integer(parallelly::availableCores())
  do.call(task$run, c(list(which), task$data, list(control = task$control)))
}
