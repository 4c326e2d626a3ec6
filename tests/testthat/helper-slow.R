# Simulations, long sweeps and other processes take half of the tests' time. tools/test.sh --all runs them, as CI does.
skip_if_quick <- function() {
  testthat::skip_if_not(identical(Sys.getenv("QMA_ALL_TESTS"), "true"), "slow: run tools/test.sh --all")
}
