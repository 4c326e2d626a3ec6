# How long Ctrl-C takes to stop a fit with 500 dense columns in both models, on one thread.

prepare <- function(rows, columns) {
  source("bench/workloads.R")
  set.seed(1)
  data <- as.data.frame(matrix(rnorm(rows * columns), rows))
  predictors <- names(data)
  data$y <- ifelse(runif(rows) < plogis(0.5 + 0.5 * data$V1), rpois(rows, exp(1 + 0.3 * data$V2)), NA)
  arguments <- list(reformulate(predictors, "y"), reformulate(predictors),
                    survey::svydesign(~1, weights = rep(10, rows), data = data))
  assign("arguments", arguments, globalenv())
  total_on(make_register(1000, 500), on_numbers(1), "linear") # Loads what any first call loads.
  NULL
}

# Gives the times at which the fit ended, if it did, and at which R saw the interrupt.
fit_until_stopped <- function(choices, linger) {
  control <- qma_control(threads = 1, seed = 1, replicates = 5, progress = FALSE)
  ended <- Inf
  tryCatch({
    suppressWarnings(do.call(qma_total, c(get("arguments", globalenv()), choices, list(control = control))))
    ended <- as.numeric(Sys.time())
    # A signal that the fit never looked at, or that comes after it, is seen here.
    Sys.sleep(linger)
  }, interrupt = function(condition) NULL)
  c(ended = ended, stopped = as.numeric(Sys.time()))
}

# NA if the fit was over before the signal.
wait_after_signal <- function(session, choices, moment) {
  session$call(fit_until_stopped, list(choices, linger = moment + 60))
  Sys.sleep(moment)
  sent <- as.numeric(Sys.time())
  tools::pskill(session$get_pid(), tools::SIGINT)
  answer <- NULL
  # A read gives NULL until the whole answer has come, and 301 is the code of a message on the way.
  while (is.null(answer) || answer$code == 301) {
    session$poll_process(-1)
    answer <- session$read()
  }
  if (!is.null(answer$error)) stop(answer$error)
  if (answer$result[["ended"]] < sent) NA else answer$result[["stopped"]] - sent
}

measure <- function(job, ...) {
  session <- callr::r_session$new(wait_timeout = 60000)
  on.exit(session$kill())
  session$run(prepare, list(sized(20000, 6000), 500))
  whole <- system.time(session$run(fit_until_stopped, list(list(...), linger = 0)))[["elapsed"]]
  moments <- whole * sized(seq(0.05, 0.95, by = 0.1), c(0.2, 0.5, 0.8))
  waits <- vapply(moments, function(moment) wait_after_signal(session, list(...), moment), numeric(1))
  table_row(job, whole, sum(!is.na(waits)), median(waits, na.rm = TRUE), max(waits, na.rm = TRUE),
            moments[which.max(waits)])
}

table_heading("Models", "Whole fit (s)", "Signals", "Median wait (s)", "Longest wait (s)", "Its signal came at (s)")
measure("Linear, calibration")
measure("Poisson, maximum likelihood", working = working_glm("poisson"), response = "mle")
measure("Linear, calibration, 5 replicates", variance = "bootstrap")
