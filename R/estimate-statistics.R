# From the core's totals to the statistic asked for: a row for each term and domain, domains changing fastest.

# Returns `estimates`, and for each term its name in `terms`, its `range`, and the problems it draws on in `uses`.
tabulate_statistic <- function(job, fits) {
  totals <- Map(domain_totals, fits, split_base(fits), MoreArgs = list(job = job))
  terms <- unlist(Map(level_terms, fits, totals, seq_along(fits), MoreArgs = list(job = job)), recursive = FALSE)
  if (job$statistic$name == "ratio") terms <- ratio_terms(terms)
  gather <- function(name) lapply(terms, `[[`, name)
  list(estimates = bind_estimates(gather("estimates")), terms = make.unique(unlist(gather("name"))),
       range = unlist(gather("range")), uses = gather("uses"))
}

# Every fit's totals as estimates on one base: by fit, then by request, then by outcome.
split_base <- function(fits) {
  base <- unlist(lapply(fits, `[[`, "base"), recursive = FALSE)
  values <- lapply(base, `[[`, "estimates")
  all <- base_estimates(unlist(values), do.call(cbind, lapply(fits, function(fit) fit$replicates$values)))
  positions <- split(seq_along(all$values), rep(seq_along(values), lengths(values)))
  taken <- 0
  lapply(fits, function(fit) {
    lapply(fit$recipe$requests, function(request) {
      own <- taken + seq_along(request$outcomes)
      taken <<- taken + length(own)
      lapply(positions[own], select_estimates, estimates = all)
    })
  })
}

# A term's `range` is "share" for a category's share, "unit" for the mean of values from 0 to 1, and otherwise "free".
level_terms <- function(fit, totals, position, job) {
  problem <- fit$problem
  is_mean <- job$statistic$name %in% c("mean", "quantile")
  is_quantile <- job$statistic$name == "quantile"
  names <- if (is_quantile) paste0(problem$name, ".", job$statistic$probs) else colnames(problem$values)
  range <- if (job$statistic$name != "mean") "free" else if (problem$share) "share" else
    if (all(problem$values %in% 0:1)) "unit" else "free"
  Map(function(total, name) {
    list(estimates = if (is_mean) divide_estimates(total, totals$units) else total, name = name, range = range,
         uses = position, denominator = problem$denominator)
  }, totals$levels, names)
}

# Every numerator over every denominator.
ratio_terms <- function(terms) {
  below <- vapply(terms, `[[`, NA, "denominator")
  pairs <- expand.grid(above = which(!below), below = which(below))
  Map(function(above, below) {
    list(estimates = divide_estimates(above$estimates, below$estimates), name = paste0(above$name, "/", below$name),
         range = "free", uses = c(above$uses, below$uses))
  }, terms[pairs$above], terms[pairs$below])
}
