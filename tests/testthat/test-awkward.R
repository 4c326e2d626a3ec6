# QMA_AWKWARD_CASES asks for more cases.
test_that("an awkward problem ends in a classed error, or in a finite result whose identities hold", {
  seeds <- seq_len(as.integer(Sys.getenv("QMA_AWKWARD_CASES", "100")))
  outcomes <- vapply(seeds, function(seed) {
    case <- awkward_case(seed)
    tryCatch({
      fit <- run_awkward(case)
      if (inherits(fit, "qma_error")) "refused" else toString(c("fitted", broken_identities(case, fit)))
    }, error = conditionMessage, warning = conditionMessage)
  }, "")
  expect_identical(paste(seeds, outcomes)[!outcomes %in% c("refused", "fitted")], character())
  expect_gt(mean(outcomes == "fitted"), 0.4)
})
