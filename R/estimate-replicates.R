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
