# A plan of replicates, as plain data. With one row of `replicates` for each of its `count`, the variance is
# survey::svrVar(replicates, scale, rscales, mse = mse, coef = estimate). `type` is survey's name for their kind.

replicate_plan <- function(sampled, variance, control) {
  if (sampled$replicated) {
    return(own_plan(sampled, variance))
  }
  stopifnot(variance %in% c("bootstrap", "jackknife"))
  check_design_variance(sampled)
  form <- sampled$variance
  made <- if (length(form$terms) == 0) {
    list(stages = list(), scale = 1, rscales = numeric(), mse = TRUE) # A census.
  } else if (variance == "bootstrap") {
    check_limit(control$replicates, "replicates", "Lower {.arg replicates} in {.fn qma_control}.")
    plan_bootstrap(form, control$replicates)
  } else {
    plan_jackknife(form, control)
  }
  count <- length(made$rscales)
  list(
    type = if (variance == "bootstrap") "bootstrap" else "JKn",
    count = count, scale = made$scale, rscales = made$rscales, mse = made$mse,
    df = if (count > 1) min(sampled$df, count - 1) else sampled$df,
    recipe = list(size = form$size, rows = form$rows, seed = control$seed, stages = with_calibration(made$stages, form))
  )
}

own_plan <- function(sampled, variance) {
  term <- sampled$variance$terms[[1]]
  kind <- if (is_bootstrap(term$type)) "bootstrap" else if (startsWith(term$type, "JK")) "jackknife" else term$type
  if (!variance %in% c("auto", kind)) {
    abort_qma(c(
      "Can't make a {variance} from a design that holds only replicate weights, of type {.val {term$type}}.",
      i = "Use them with {.code variance = \"auto\"}, or pass the {.fn survey::svydesign} that they came from."
    ), "variance")
  }
  count <- ncol(term$factors)
  check_limit(count, "replicates", "Use {.code variance = \"linearization\"}, or a design with fewer replicates.")
  c(term[c("type", "scale", "rscales", "mse", "unit", "factors")],
    list(count = count, df = sampled$df))
}

# A stage's units in the order of their strata, with those that subset() removed put back. `share` is the variance
# that a unit's factor must have. Certain units, and lonely ones that count from zero, are alone in their strata.
resampling_units <- function(term) {
  share <- term$scale * ifelse(term$centred, 1 - 1 / term$count, 1)[term$stratum]
  first <- first_positions(term$stratum)
  absent <- (term$count - tabulate(term$stratum)) * (term$centred & share[first] > 0)
  source <- c(seq_along(share), rep(first, absent))
  stratum <- term$stratum[source]
  stratum <- group_codes(split_groups(stratum, share[source] == 0 | !term$centred[stratum]))
  sorted <- order(stratum)
  list(unit = order(sorted)[term$unit], stratum = stratum[sorted], share = share[source][sorted],
       strata = cumsum(c(1L, tabulate(stratum))))
}
