test_that("calls work in forked children after the parent has used threads", {
  skip_on_os("windows")
  design <- large_design(300)
  fit <- function(working) {
    as.data.frame(qma_total(y ~ V1 + V2, ~V1, design, working, variance = "bootstrap",
                            control = qma_control(threads = 2, seed = 1, replicates = 20, progress = FALSE)))
  }
  models <- list("linear", "knn", "local_poly", working_forest(20))
  in_parent <- lapply(models, fit)
  expect_identical(parallel::mclapply(models, fit, mc.cores = 2), in_parent)
})

test_that("Ctrl-C stops long work, and R stays usable after it and after an error", {
  skip_if_quick()
  skip_on_os("windows")
  skip_unless_installed("callr")
  session <- callr::r_session$new(wait_timeout = 60000)
  withr::defer(session$kill())
  session$run(function(large_design) {
    library(qma)
    list2env(list(design = large_design(4e4), small = large_design(200)), globalenv())
    NULL
  }, list(large_design))
  ordinary <- function() {
    coef(qma_total(y ~ V1, ~V2, get("small"), "forest", control = qma_control(threads = 2, seed = 1)))
  }
  expected <- session$run(ordinary)

  # Each would run for many seconds, and most for minutes.
  every <- quote(y ~ V1 + V2 + V3 + V4 + V5 + V6 + V7 + V8)
  long <- list(
    forest = list(every, quote(~V1), working = quote(working_forest(5000, mtry = 8))),
    neighbours = list(every, quote(~V1), working = quote(working_knn(800))),
    local = list(quote(y ~ V1 + V2 + V3), quote(~V1), working = quote(working_local_poly(surface = "direct"))),
    calibration = list(quote(y ~ V1), quote(~ a + b), response = quote(response_calibration(bounds = c(1.2, 1.3)))),
    replicates = list(every, quote(~V1), variance = "bootstrap")
  )
  for (name in names(long)) {
    started <- withr::local_tempfile()
    session$call(function(arguments, started) {
      control <- qma_control(threads = 2, seed = 1, replicates = 20000, progress = FALSE)
      tryCatch({
        file.create(started)
        do.call("qma_total", c(arguments, design = quote(design), list(control = control)))
      }, interrupt = function(condition) "interrupted")
    }, list(long[[name]], started))
    while (!file.exists(started) && session$poll_process(50) == "timeout") next
    Sys.sleep(1)
    session$interrupt()
    expect_identical(session$poll_process(30000), "ready", label = name)
    expect_identical(session$read()$result, "interrupted", label = name)
    expect_identical(session$run(ordinary), expected)
  }
  impossible <- function() qma_total(y ~ V1, ~V2, get("small"), response = response_calibration(bounds = 5:6))
  expect_error(session$run(impossible), "calibrate")
  expect_identical(session$run(ordinary), expected)
})

test_that("under a 2 GB cap, ordinary calls work and requests too large are refused", {
  skip_if_quick()
  skip_on_os(c("windows", "mac", "solaris"))
  skip_unless_installed()
  requests <- function(design) {
    fit <- function(formula_y = y ~ V1, ..., threads = 2, replicates = 20) {
      qma_total(formula_y, ~V2, design, ..., control = qma_control(threads, 1, replicates, progress = FALSE))
    }
    outcome <- function(code) class(tryCatch(suppressWarnings(code), error = identity))[1]
    list(
      ordinary = c(outcome(fit(working = working_forest(10), threads = 64)), outcome(fit(variance = "bootstrap")),
                   outcome(fit(working = "knn", threads = 1024)), outcome(fit(by = ~many))),
      refused = c(
        columns = outcome(fit(y ~ a * b)),
        domains = outcome(fit(by = ~ a + b)),
        trees = outcome(fit(working = working_forest(1e6))),
        replicates = outcome(fit(replicates = 1e6)),
        trees_by_units = outcome(fit(working = working_forest(20000))),
        response_trees = outcome(fit(response = response_forest(20000))),
        neighbours = outcome(fit(working = working_knn(30000))),
        neighbours_in_memory = outcome(fit(working = working_knn(3000))),
        replicates_by_domains = outcome(fit(by = ~many, variance = "bootstrap", replicates = 20000)),
        columns_by_domains = outcome(fit(y ~ a + b, by = ~many)),
        units_by_domains = outcome(fit(working = "knn", by = ~a)),
        units_by_levels = outcome(fit(a ~ V1)),
        units_by_quantiles = outcome(qma_quantile(y ~ V1, ~V2, design, probs = 1:9999 / 1e4))
      )
    )
  }
  script <- withr::local_tempfile(fileext = ".R")
  saved <- withr::local_tempfile()
  writeLines(deparse(bquote({
    .libPaths(.(.libPaths()))
    library(qma)
    saveRDS(.(requests)(.(large_design)(5e4)), .(saved))
  })), script)
  status <- system(paste("ulimit -v 2097152 && OPENBLAS_NUM_THREADS=1", shQuote(file.path(R.home("bin"), "Rscript")),
                         shQuote(script)))
  expect_identical(status, 0L)
  outcomes <- readRDS(saved)
  expect_identical(outcomes$ordinary, rep("qma", 4))
  expect_identical(outcomes$refused[outcomes$refused != "qma_error_limit"], outcomes$refused[0])
})
