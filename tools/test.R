# Runs half of the R tests on the installed package, and counts them as cargo does. The first argument, 1 or 2, says
# which half, and a second picks files by a pattern. Run it through tools/test.sh or tools/test-current.sh.

Sys.setenv(NOT_CRAN = "true")
# Most of the tests' code runs once, so compiling it costs more than it saves.
invisible(compiler::enableJIT(0))
arguments <- c(commandArgs(trailingOnly = TRUE), "")
names <- grep(arguments[2], sub("^test-(.*)[.]R$", "\\1", list.files("tests/testthat", "^test-")), value = TRUE)
names <- names[seq_along(names) %% 2 == as.integer(arguments[1]) %% 2]
if (length(names) == 0) quit()
results <- testthat::test_dir("tests/testthat", filter = paste0("^", names, "$", collapse = "|"), package = "qma",
                              load_package = "installed", reporter = "check", stop_on_failure = FALSE)

has_result <- function(classes) {
  vapply(results, function(test) any(vapply(test$results, inherits, logical(1), classes)), logical(1))
}
failed <- has_result(c("expectation_failure", "expectation_error"))
skipped <- has_result("expectation_skip") & !failed

cat(sprintf("test result: %s. %d passed; %d failed; %d ignored\n", if (any(failed)) "FAILED" else "ok",
            sum(!failed & !skipped), sum(failed), sum(skipped)))
quit(status = any(failed))
