# From what the core found to a result, which still holds its `job`. ?qma_result describes the rest.

new_result <- function(job, found) {
  count <- domain_count(job)
  terms <- term_table(job)
  counts <- memo(function(responded) respondents_by_domain(responded, job))
  respondents <- lapply(job$problems, function(problem) counts(problem$responded))
  result <- list(job = job, table = result_table(terms$name, job$domains), range = rep(terms$range, each = count),
                 units = found$units, variance = variance_record(found),
                 respondents = unlist(lapply(terms$uses, function(used) Reduce(pmin, respondents[used]))))
  values <- found$values
  errors <- sqrt(pmax(result$variance$variances, 0))
  gather <- function(name) unlist(lapply(found$outcomes, `[[`, name), recursive = FALSE)
  if (length(gather("distributions")) > 0) {
    result$woodruff <- list(
      distributions = gather("distributions"), which = rep(unlist(terms$uses) - 1, each = count) * count + seq_len(count),
      shares = values, errors = errors, df = rep_len(domain_df(job, found$plan$df), length(values))
    )
    values <- gather("values")
    errors <- woodruff_errors(result$woodruff)
  }
  values[!is.finite(values)] <- NA
  errors[!is.finite(errors) | is.na(values) | result$respondents == 0] <- NA
  result$estimate <- stats::setNames(values, estimate_names(terms$name, job$domains))
  result$se <- stats::setNames(errors, names(result$estimate))
  result$note <- row_notes(result)
  result$doubts <- find_doubts(result)
  result
}

# Each term's `name`, the problems that it `uses`, and its `range`: "share" for a category's share, "unit" for the mean
# of values from 0 to 1, and otherwise "free".
term_table <- function(job) {
  suffixes <- job$statistic$suffixes
  names <- lapply(job$problems, function(problem) {
    if (is.null(suffixes)) colnames(problem$values) else paste0(problem$name, ".", suffixes)
  })
  range <- vapply(job$problems, function(problem) {
    if (!job$statistic$is_average) "free" else if (problem$share) "share" else if (is_binary(problem)) "unit" else "free"
  }, "")
  owner <- rep(seq_along(names), lengths(names))
  names <- unlist(names)
  below <- vapply(job$problems, `[[`, NA, "denominator")[owner]
  if (!any(below)) {
    return(list(name = make.unique(names), uses = as.list(owner), range = range[owner]))
  }
  pairs <- expand.grid(above = which(!below), below = which(below))
  list(name = make.unique(paste0(names[pairs$above], "/", names[pairs$below])),
       uses = Map(c, owner[pairs$above], owner[pairs$below]), range = rep("free", nrow(pairs)))
}

is_binary <- function(problem) all(utils::head(problem$values, 100) %in% 0:1) && all(problem$values %in% 0:1)

variance_record <- function(found) {
  plan <- found$plan
  count <- length(found$values)
  record <- list(method = plan$method, df = plan$df, variances = found$variances)
  if (plan$method == "none") {
    return(replace(record, "variances", list(rep(NA_real_, count))))
  }
  record$covariance <- if (!is.null(found$covariance)) matrix(found$covariance, count)
  record$nonresponse <- found$nonresponse
  failures <- found$replicates$failures
  c(record, if (plan$method == "replicates") {
    c(plan$replicates[c("type", "count")], found[c("deviations", "lost")],
      list(failed = length(failures), failure = failures[1], retreats = found$replicates$retreats))
  })
}

# The degrees of freedom of each domain's own PSUs and strata, which is what `survey::svyby()` gives a quantile.
domain_df <- function(job, df) {
  if (is.null(job$domains) || is.null(job$sampled$clusters)) {
    return(df)
  }
  known <- !is.na(job$domains$codes)
  codes <- job$domains$codes[known]
  distinct <- function(groups) tabulate(codes[!duplicated(group_codes(groups[known], codes))], domain_count(job))
  own <- distinct(job$sampled$clusters) - distinct(job$sampled$strata)
  ifelse(own > 0, own, df)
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

respondents_by_domain <- function(responded, job) {
  if (is.null(job$domains)) sum(responded) else tabulate(job$domains$codes[responded], domain_count(job))
}

row_notes <- function(result) {
  note <- rep(NA_character_, length(result$estimate))
  note[is.na(result$se) & result$variance$method != "none"] <- if (is.null(result$woodruff)) {
    "no replicate gave a value"
  } else {
    "the interval runs past the observed values"
  }
  note[is.na(result$estimate)] <- "undefined: the denominator is 0"
  note[result$respondents == 1] <- "one respondent: the standard error is unreliable"
  note[result$respondents == 0] <- "no respondent"
  note
}
