# A plan of replicates, as plain data. With one row of `replicates` for each of its `count`, the variance is
# survey::svrVar(replicates, scale, rscales, mse = mse, coef = estimate). `fraction` is the sampling fraction that
# the replicates take credit for, and `type` is survey's name for their kind.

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
    count = count, scale = made$scale, rscales = made$rscales, mse = made$mse, fraction = sampled$fraction,
    df = if (count > 1) min(sampled$df, count - 1) else sampled$df,
    threads = control$threads,
    recipe = list(size = form$size, rows = form$rows, seed = control$seed, stages = with_calibration(made$stages, form))
  )
}

# Replicate weight over full weight: a row for each of the sample's rows, and a column for each of `which`.
replicate_factors <- function(plan, which = seq_len(plan$count)) {
  stopifnot(all(which >= 1 & which <= plan$count))
  if (!is.null(plan$recipe)) {
    return(call_core(core_resample, plan$recipe, as.integer(which), control = list(threads = plan$threads)))
  }
  if (length(plan$unit) == nrow(plan$factors) && identical(as.integer(which), seq_len(plan$count))) {
    return(plan$factors)
  }
  plan$factors[plan$unit, which, drop = FALSE]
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
    list(count = count, fraction = sampled$fraction, df = sampled$df))
}

with_calibration <- function(stages, form) {
  Map(function(stage, steps) c(stage, list(calibration = steps)), stages, calibration_by_term(form))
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
