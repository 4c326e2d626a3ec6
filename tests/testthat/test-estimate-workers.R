people <- withr::with_seed(1, {
  data <- data.frame(x = runif(300), g = factor(sample(3, 300, TRUE)), d = 5)
  transform(data, whole = x + rnorm(300), p = 0.5 + 0.4 * x, y = ifelse(runif(300) < 0.7, x + rnorm(300), NA))
})
settings <- function(...) qma_control(threads = 1, seed = 1, replicates = 30, ...)

bootstrap <- function(working = "linear", progress = FALSE, population = NULL) {
  vcov(qma_total(y ~ x, ~x, survey::svydesign(~1, weights = ~d, data = people), working,
                 population = population, by = ~g,
                 variance = "bootstrap", control = settings(progress = progress)))
}

simulation <- function() {
  as.data.frame(qma_simulate(whole ~ x, ~x, people, sampling_stratified(~g, 30), ~p, samples = 20,
                             control = settings(progress = FALSE)))
}

local_plan <- function(strategy, ..., .envir = parent.frame()) {
  previous <- future::plan(strategy, ...)
  withr::defer(future::plan(previous), envir = .envir)
}

# Runs on a worker, so it needs nothing from here.
process_of <- function(which, control, parent = NULL) {
  if (!is.null(parent) && Sys.getpid() != parent && 4 %in% which) tools::pskill(Sys.getpid(), tools::SIGKILL)
  cbind(which, process = Sys.getpid())
}
environment(process_of) <- baseenv()

processes <- function(...) {
  do.call(rbind, map_blocks(8, process_of, ..., width = 2,
                            control = resolve_control(settings(progress = FALSE)), label = ""))
}

test_that("blocks come back in order, none wider than asked", {
  blocks <- map_blocks(7, function(which, control) which, width = 3, control = list(progress = FALSE), label = "")
  expect_identical(blocks, list(1:3, 4:6, 7L))
})

test_that("worker processes give the result of one process, even when one dies", {
  skip_if_quick()
  skip_unless_installed("future")
  alone <- list(bootstrap(), bootstrap(working_forest(10)), simulation())
  local_plan(future::multisession, workers = 2)
  expect_false(Sys.getpid() %in% processes()[, "process"])
  withr::local_seed(1)
  before <- .Random.seed
  expect_identical(expect_silent(list(bootstrap(), bootstrap(working_forest(10)), simulation())), alone)
  expect_identical(.Random.seed, before)

  expect_warning(ran <- processes(parent = Sys.getpid()), class = "qma_warning_worker")
  expect_identical(ran[, "which"], 1:8)
  expect_identical(ran[[4, "process"]], Sys.getpid())
  expect_identical(suppressWarnings(bootstrap(), classes = "qma_warning_worker"), alone[[1]])
})

test_that("a cluster gives the result of one process, even when its node has gone", {
  skip_if_quick()
  skip_unless_installed("future")
  alone <- bootstrap()
  cluster <- parallelly::makeClusterPSOCK(1, rscript_libs = .libPaths())
  withr::defer(try(close(cluster[[1]]$con), silent = TRUE))
  local_plan(future::cluster, workers = cluster)
  expect_identical(expect_silent(bootstrap()), alone)
  tools::pskill(processes()[[1, "process"]], tools::SIGKILL)
  # From 1.40, future starts the node again, and then no worker fails.
  if (utils::packageVersion("future") >= "1.40") {
    expect_identical(suppressWarnings(bootstrap(), classes = "qma_warning_worker"), alone)
  } else {
    expect_warning(expect_identical(bootstrap(), alone), class = "qma_warning_worker")
  }
})

test_that("workers don't go on with their blocks after an error", {
  skip_unless_installed("future")
  skip_if_not_installed("future", "1.49")
  local_plan(future::multisession, workers = 2)
  run <- function(which, control) if (which == 1) rlang::abort("no", class = "qma_error") else Sys.sleep(60)
  environment(run) <- globalenv()
  control <- resolve_control(settings(progress = FALSE))
  expect_error(map_blocks(2, run, width = 1, control = control, label = ""), class = "qma_error")
  expect_length(unique(expect_silent(processes())[, "process"]), 2)
})

test_that("a batch scheduler gives the result of one process", {
  skip_if_quick()
  skip_unless_installed("future", "future.batchtools")
  alone <- bootstrap()
  withr::local_options(future.cache.path = withr::local_tempdir())
  local_plan(future.batchtools::batchtools_local)
  expect_gt(plan_workers(), 0)
  expect_identical(withCallingHandlers(bootstrap(), qma_warning = stop), alone)
})

test_that("a bar over blocks moves within each, and never goes back", {
  shown <- numeric()
  bar <- spanning_bar("", 40, TRUE, list(update = function(done, expected) shown <<- c(shown, done / expected)))
  for (block in 1:2) {
    report <- bar$during(20, list())$progress
    for (done in c(5, 2, 8)) report(done, 10)
    bar$advance(20)
  }
  expect_equal(shown, c(0, 0.25, 0.25, 0.4, 0.5, 0.75, 0.75, 0.9, 1))
})

test_that("a frame's blocks and replicates show the time left, and nothing with progress off", {
  withr::local_options(cli.dynamic = FALSE, cli.progress_handlers_only = "cli")
  frame <- people[rep(1:300, 900), c("x", "g")]
  people$d <- 900
  fit <- function(progress) {
    qma_total(y ~ x, ~x, survey::svydesign(~1, weights = ~d, data = people), "knn", population = frame,
              control = settings(progress = progress))
    # The core reports every 50 ms, so the replicates must take several times as long.
    qma_total(y ~ x, ~x, survey::svydesign(~1, weights = ~d, data = people[rep(1:300, 60), ]), variance = "bootstrap",
              control = qma_control(threads = 1, seed = 1, replicates = 1000, progress = progress))
  }
  # cli redraws only when its timer has ticked, and this keeps it ticking.
  ticking <- get0("cli_with_ticks", asNamespace("cli"))
  skip_if(is.null(ticking))
  # What is drawn from within the core passes no handler.
  errors <- capture.output(type = "message", output <- capture.output(caught <- ticking(capture_messages(fit(TRUE)))))
  shown <- c(caught, output, errors)
  for (label in c("Predicting the frame", "Replicates")) expect_match(shown, paste0(label, ".*%.*ETA"), all = FALSE)
  expect_identical(cli::cli_progress_num(), 0L)
  ticking(expect_silent(fit(FALSE)))
})
