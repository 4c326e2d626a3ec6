# Runs the R tests on the installed package, and counts them as cargo does. An argument picks files by a pattern.
# Run it through tools/test.sh or tools/test-current.sh.

Sys.setenv(NOT_CRAN = "true")
filter <- commandArgs(trailingOnly = TRUE)
results <- testthat::test_dir("tests/testthat", filter = if (length(filter) > 0) filter[1], package = "qma",
                              load_package = "installed", reporter = "check", stop_on_failure = FALSE)

has_result <- function(classes) {
  vapply(results, function(test) any(vapply(test$results, inherits, logical(1), classes)), logical(1))
}
failed <- has_result(c("expectation_failure", "expectation_error"))
skipped <- has_result("expectation_skip") & !failed

cat(sprintf("test result: %s. %d passed; %d failed; %d ignored\n", if (any(failed)) "FAILED" else "ok",
            sum(!failed & !skipped), sum(failed), sum(skipped)))
quit(status = any(failed))
