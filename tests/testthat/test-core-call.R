quiet <- list(threads = 2, progress = FALSE)
failing <- function(kind, message) {
  function(runtime) structure(list(kind = kind, message = message), class = "qma_failure")
}

test_that("the runtime comes last, with whole threads and a callback only if progress is wanted", {
  routine <- function(first, runtime) list(first, runtime)
  expect_identical(call_core(routine, "a", control = quiet), list("a", list(threads = 2L, progress = NULL)))
  expect_type(call_core(routine, "a", control = list(threads = 1, progress = TRUE))[[2]]$progress, "closure")
})

test_that("a failure's text is never read as a format or as markup", {
  expect_error(call_core(failing("internal", "95%s {x}"), control = quiet), "95%s {x}", fixed = TRUE,
               class = "qma_error_core")
})

test_that("the caller words a failure, and one that it passes over is still an error", {
  routine <- failing("not_finite", "not finite")
  word <- function(failure) abort_qma("Worded.", failure$kind)
  expect_error(call_core(routine, control = quiet, on_failure = word), class = "qma_error_not_finite")
  expect_error(call_core(routine, control = quiet, on_failure = function(failure) NULL), class = "qma_error_core")
})

test_that("an interrupt in the core is an interrupt in R", {
  caught <- tryCatch(call_core(failing("interrupted", ""), control = quiet, on_failure = stop), condition = identity)
  expect_s3_class(caught, "interrupt")
})

test_that("there is one bar at a time through the stages, and none outlives the call", {
  before <- cli::cli_progress_num()
  shown <- function() {
    expect_identical(cli::cli_progress_num(), before + 1L)
  }
  routine <- function(runtime) {
    for (step in list(c(0, 0), c(3, 10), c(10, 10), c(2, 10), c(1, 4))) {
      runtime$progress(step[1], step[2])
      shown()
    }
    failing("not_finite", "not finite")()
  }
  expect_error(call_core(routine, control = list(threads = 1, progress = TRUE)), class = "qma_error_core")
  expect_identical(cli::cli_progress_num(), before)
})
