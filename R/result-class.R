# A result: plain data, whose layout `format` numbers.
#
# `table` has a row for each estimate: its term and domain. `estimate`, `se`, `range`, `respondents` and `note` run
# beside it. `units` has, for each outcome, what the models say of each sampled unit. `job` can be run again.

result_format <- 1L

new_result <- function(call, job, fits, table, spread) {
  count <- domain_count(job)
  values <- table$estimates$values
  result <- list(format = result_format, call = call, job = job, table = result_table(table$terms, job$domains),
                 range = rep(table$range, each = count), units = lapply(fits, unit_results, job))
  result$respondents <- unlist(lapply(table$uses, function(used) {
    Reduce(pmin, lapply(job$problems[used], respondents_by_domain, job))
  }))
  result$spread <- stored_spread(spread, job$sampled, length(values))
  errors <- sqrt(pmax(result$spread$variances, 0))
  if (job$statistic$name == "quantile") {
    result$woodruff <- woodruff_parts(job, fits, values, errors, spread$df)
    values <- unlist(lapply(fits, function(fit) fit$recipe$quantiles))
    errors <- woodruff_errors(result$woodruff)
  }
  values[!is.finite(values)] <- NA
  errors[!is.finite(errors) | is.na(values) | result$respondents == 0] <- NA
  result$estimate <- stats::setNames(values, estimate_names(table$terms, job$domains))
  result$se <- stats::setNames(errors, names(result$estimate))
  result$note <- row_notes(result)
  result$doubts <- find_doubts(result)
  raise_doubts(result$doubts)
  structure(result, class = "qma")
}

result_table <- function(terms, domains) {
  if (is.null(domains)) {
    return(data.frame(term = terms))
  }
  count <- length(domains$labels)
  columns <- c(list(term = rep(terms, each = count)), lapply(domains$table, rep, length(terms)))
  reserved <- c("estimate", "std.error", "conf.low", "conf.high", "note")
  names(columns) <- make.unique(c(reserved, names(columns)))[-seq_along(reserved)]
  structure(columns, row.names = .set_row_names(count * length(terms)), class = "data.frame")
}

# The names that survey::svyby() gives.
estimate_names <- function(terms, domains) {
  if (is.null(domains)) {
    return(terms)
  }
  if (length(terms) == 1) domains$labels else paste0(domains$labels, ":", rep(terms, each = length(domains$labels)))
}

respondents_by_domain <- function(problem, job) {
  if (is.null(job$domains)) {
    return(sum(problem$responded))
  }
  tabulate(job$domains$codes[problem$responded], domain_count(job))
}

unit_results <- function(fit, job) {
  problem <- fit$problem
  units <- fit$units
  colnames(units$fitted) <- colnames(units$held_out) <- colnames(problem$values)
  units$fitted[problem$unknown_x, ] <- units$held_out[problem$unknown_x, ] <- NA
  units$probabilities[problem$unknown_z] <- NA
  units$floored <- problem$response$floored %||% units$floored
  units$chances <- fit$chances
  units$weights <- if (job$working$has_weights) {
    fit$weights
  } else if (job$working$name == "known") {
    known_weights(fit, job)
  }
  units
}

# Known predictions add a constant to the estimate, which is no weighted sum of outcomes. These are the weights
# nearest to d/p that give the estimate all the same, and the estimated number of units.
known_weights <- function(fit, job) {
  problem <- fit$problem
  adjusted <- fit$units$adjusted
  y <- problem$values[, 1]
  predictions <- problem$members[[1]]$values
  sums <- if (problem$on_frame) {
    rowSums(problem$frame[[1]]$parametric)
  } else {
    c(sum(job$sampled$weights), sum(job$sampled$weights * predictions))
  }
  size <- abs(adjusted)
  weights <- adjusted + size * (sums[1] - sum(adjusted)) / sum(size)
  direction <- size * (y - sum(size * y) / sum(size))
  if (sum(direction * y) <= 1e-12 * sum(size * y^2)) direction <- size * y
  shortfall <- sums[2] + sum(adjusted * (y - predictions)) - sum(weights * y)
  if (any(direction != 0)) weights + direction * shortfall / sum(direction * y) else if (shortfall == 0) weights
}

row_notes <- function(result) {
  note <- rep(NA_character_, length(result$estimate))
  note[is.na(result$se) & result$spread$method != "none"] <- if (is.null(result$woodruff)) {
    "no replicate gave a value"
  } else {
    "the interval runs past the observed values"
  }
  note[is.na(result$estimate)] <- "undefined: the denominator is 0"
  note[result$respondents == 1] <- "one respondent: the standard error is unreliable"
  note[result$respondents == 0] <- "no respondent"
  note
}

# Every method starts here, so that a later format can be migrated in one place.
check_result <- function(result, argument = "fit") {
  if (!inherits(result, "qma")) {
    abort_qma("{.arg {argument}} must be the result of {.fn qma_total} or its kin, not {.cls {class(result)}}.",
              "argument")
  }
  check_format(result, result_format)
}

check_format <- function(stored, format, noun = "result") {
  if (!identical(stored$format, format)) {
    abort_qma(c("This {noun} was stored by a later version of qma.", i = "Update the package to read it."), "format")
  }
  stored
}
