# V = V_design(sum of d eta) + sum over respondents of f (1 - p) (d Delta)^2.
#
# The `spread` of some estimates holds both terms' ingredients: `influence` or replicates' `deviations` for the
# first, and for the second `jumps`, each with the `credit` f that its rows count for.

estimate_spread <- function(estimates, fits, job, plan) {
  spread <- list(method = plan$method, df = plan$df)
  if (plan$method == "none") {
    return(spread)
  }
  gather <- function(name, scale = function(columns, fit) columns) {
    by_fit <- lapply(fits, function(fit) lapply(fit$base, function(totals) scale(totals[[name]], fit)))
    bind_columns(unlist(by_fit, recursive = FALSE))
  }
  if (plan$method == "replicates") {
    spread <- c(spread, replicate_deviations(estimates, plan$replicates), plan$replicates[c("type", "count")])
    spread$failed <- sum(Reduce(`|`, lapply(fits, function(fit) is.na(fit$replicates$values[, 1]))))
    spread$failure <- Find(Negate(is.null), lapply(fits, function(fit) fit$replicates$failure))$message
  } else {
    spread$influence <- mix_columns(gather("influence"), estimates$jacobian)
  }
  jumps <- gather("jump", function(columns, fit) weigh_rows(columns, sqrt(1 - fit$chances)))
  owner <- rep(seq_along(fits), vapply(fits, function(fit) sum(lengths(lapply(fit$base, `[[`, "estimates"))), 1))
  spread$jumps <- lapply(response_factors(fits, job$sampled$weights, plan$fraction), function(factor) {
    list(columns = mix_columns(jumps, Matrix::Diagonal(x = factor$loadings[owner]) %*% estimates$jacobian),
         credit = factor$credit)
  })
  spread
}

# Outcomes that go missing together have correlated nonresponse errors. The correlation is estimated from how often
# they do, and split into independent factors, each with a loading for every outcome.
response_factors <- function(fits, weights, fraction) {
  patterns <- vapply(fits, function(fit) fit$problem$responded, logical(length(weights)))
  dim(patterns) <- c(length(weights), length(fits))
  complete <- colSums(!patterns) == 0
  factors <- list()
  if (any(complete)) {
    # A design of respondents alone took credit for the fraction that responded, p/d, and no more is owed for it.
    chances <- fits[[which.max(complete)]]$chances
    credit <- if (is_respondents_only(fits[[which.max(complete)]]$problem)) {
      ifelse(chances < 1, pmax(fraction - chances / weights, 0) / (1 - chances), 0)
    } else {
      fraction
    }
    factors <- list(list(loadings = complete + 0, credit = credit))
  }
  if (all(complete)) {
    return(factors)
  }
  joint <- crossprod(patterns[, !complete, drop = FALSE] * sqrt(weights)) / sum(weights)
  rates <- diag(joint)
  correlation <- pmin(pmax((1 - outer(rates, rates) / joint) / sqrt(outer(1 - rates, 1 - rates)), -1), 1)
  diag(correlation) <- 1
  decomposition <- eigen(correlation, symmetric = TRUE)
  kept <- decomposition$values > 1e-9
  loadings <- sweep(decomposition$vectors[, kept, drop = FALSE], 2, sqrt(decomposition$values[kept]), `*`)
  loadings <- loadings / sqrt(rowSums(loadings^2))
  c(factors, lapply(seq_len(ncol(loadings)), function(factor) {
    list(loadings = replace(numeric(length(fits)), !complete, loadings[, factor]), credit = fraction)
  }))
}

# The covariance of the estimates, or with `diagonal` their variances alone.
spread_covariance <- function(spread, sampled, diagonal = FALSE) {
  by_design <- if (spread$method == "replicates") {
    column_gram(spread$deviations, diagonal)
  } else if (diagonal) {
    design_variances(sampled, spread$influence)
  } else {
    design_covariance(sampled, spread$influence)
  }
  credited <- Filter(function(jump) any(jump$credit > 0), spread$jumps)
  add <- function(sum, jump) sum + column_gram(weigh_rows(jump$columns, sqrt(jump$credit)), diagonal)
  unname(Reduce(add, credited, by_design))
}

# The whole variance that is due to nonresponse, whatever the design took credit for.
spread_nonresponse <- function(spread) {
  Reduce(`+`, lapply(spread$jumps, function(jump) column_gram(jump$columns, diagonal = TRUE)))
}

# A small covariance is worked out at once. A large one is kept as its ingredients, in plain data, until asked for.
stored_spread <- function(spread, sampled, count) {
  stored <- spread[setdiff(names(spread), c("influence", "jumps", "deviations"))]
  if (spread$method == "none") {
    return(c(stored, list(variances = rep(NA_real_, count))))
  }
  if (!is.list(spread$jumps[[1]]$columns)) {
    covariance <- spread_covariance(spread, sampled)
    return(c(stored, list(variances = diag(covariance), covariance = covariance,
                          nonresponse = spread_nonresponse(spread))))
  }
  stored$variances <- spread_covariance(spread, sampled, diagonal = TRUE)
  c(stored, convert_spread(spread, plain_columns)[intersect(c("influence", "jumps", "deviations"), names(spread))])
}

convert_spread <- function(spread, convert) {
  if (!is.null(spread$influence)) spread$influence <- convert(spread$influence)
  spread$jumps <- lapply(spread$jumps, function(jump) list(columns = convert(jump$columns), credit = jump$credit))
  spread
}

stored_covariance <- function(stored, sampled) {
  if (stored$method == "none") {
    return(matrix(NA_real_, length(stored$variances), length(stored$variances)))
  }
  if (is.null(stored$covariance)) {
    check_limit(length(stored$variances)^2, "cells", "Estimate fewer domains at once, or use {.fn survey::SE}.")
  }
  stored$covariance %||% spread_covariance(convert_spread(stored, as_columns), sampled)
}

stored_nonresponse <- function(stored) {
  if (stored$method == "none") {
    return(stored$variances)
  }
  stored$nonresponse %||% spread_nonresponse(convert_spread(stored, as_columns))
}
