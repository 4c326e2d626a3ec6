# Runs the R tests on the installed package, and counts them as cargo does. Run it through tools/test.sh.

Sys.setenv(NOT_CRAN = "true")
results <- testthat::test_dir("tests/testthat", package = "qma", load_package = "installed", reporter = "check",
                              stop_on_failure = FALSE)

has_result <- function(classes) {
  vapply(results, function(test) any(vapply(test$results, inherits, logical(1), classes)), logical(1))
}
failed <- has_result(c("expectation_failure", "expectation_error"))
skipped <- has_result("expectation_skip") & !failed

cat(sprintf("test result: %s. %d passed; %d failed; %d ignored\n", if (any(failed)) "FAILED" else "ok",
            sum(!failed & !skipped), sum(failed), sum(skipped)))
quit(status = any(failed))
