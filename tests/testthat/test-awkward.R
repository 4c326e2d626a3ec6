# QMA_AWKWARD_CASES asks for more cases.
test_that("an awkward problem is refused for a fault that it has, or else fitted so that its identities hold", {
  skip_if_quick()
  skip_if_not_installed("lpSolve")
  for (seed in seq_len(as.integer(Sys.getenv("QMA_AWKWARD_CASES", "200")))) {
    case <- awkward_case(seed)
    faults <- awkward_faults(case)
    right <- if (length(faults) == 0) "fitted" else paste0("qma_error_", faults)
    found <- tryCatch({
      fit <- run_awkward(case)
      if (inherits(fit, "qma_error")) class(fit)[1] else toString(c("fitted", broken_identities(case, fit)))
    }, error = conditionMessage, warning = conditionMessage)
    expect(found %in% right, sprintf("Case %d gave %s, not %s.", seed, found, paste(right, collapse = " or ")))
  }
})
