# Doubts about the estimate itself: signs that the models leave it biased.

# Each takes one outcome, and gives a doubt or NULL. `overall` is its estimate and standard error over all domains.

extrapolation_doubt <- function(problem, units, job, overall) {
  share <- problem$outside$share
  # A random sample's range leaves out about 2/(n + 1) of the frame on each variable.
  if (isTRUE(share > 0.1 + 4 * problem$outside$variables / (sum(problem$responded) + 1))) {
    return(new_doubt(
      "extrapolation", paste(percent(share, 0), "of the frame lies outside the respondents' range of the predictors."),
      "Check that the frame has the sample's units of measure. Forests and neighbours can't extrapolate; a stack can."
    ))
  }
  if (!is.null(overall) && !job$statistic$by_rank && ncol(problem$values) == 1) {
    beyond_doubt(problem, units, job, overall)
  }
}

# The change in the total if the outcome went on, beyond the respondents' range of a predictor, as it does within it.
beyond_doubt <- function(problem, units, job, overall) {
  columns <- varying_columns(c(problem$x[names(problem$x) != "learner"], problem$x, list(NULL))[[1]]$encoding)
  excess <- problem$outside$excess %||% if (!any(problem$unknown_x) && !all(problem$responded)) {
    vapply(columns, function(x) sum(job$sampled$weights * beyond(x, range(x[problem$responded]))), 1)
  }
  moved <- vapply(which(excess != 0), function(at) {
    x <- columns[[at]][problem$responded]
    y <- problem$values[problem$responded]
    weights <- (units$weights %||% units$adjusted %||% job$sampled$weights)[problem$responded]
    abs(excess[at] * stats::cov(x, y) / stats::var(x) / sum(weights * y))
  }, 1)
  # A trend accounts for much of it.
  follows_trend <- function(member) "matrix" %in% member$reads || !is.null(member$settings$degree)
  allowed <- 1 + 2 * sum(units$shares[vapply(problem$members, follows_trend, NA)])
  if (isTRUE(max(moved, 0, na.rm = TRUE) > allowed * overall$error / abs(overall$value) && overall$error > 0)) {
    new_doubt(
      "beyond_respondents",
      sprintf("About %s of the total rests on predictions for units far beyond every respondent, which %s.",
              as_percent(max(moved, na.rm = TRUE), 1), "the standard error doesn't cover"),
      paste("Obtain the largest units' values if you can.",
            "Forests and neighbours can't extrapolate to them, and a trend may not hold.")
    )
  }
}

# A linear model can't make up for a response model that distorts the distribution of its own predictions.
quantile_doubt <- function(problem, units, job) {
  is_linear <- sum(units$shares[vapply(problem$members, `[[`, NA, "summable")]) > 0.5
  can_check <- !is.null(units$fitted) && !all(problem$responded) && !any(problem$unknown_x)
  if (!job$statistic$by_rank || !is_linear || !can_check) {
    return(NULL)
  }
  d <- job$sampled$weights
  predicted <- signif(units$fitted[, 1], 10)
  # A column for each distinct prediction meets their distribution.
  if (length(unique(predicted)) <= length(problem$x$matrix$names)) {
    return(NULL)
  }
  order <- order(predicted)
  limits <- predicted[order][pmin(findInterval(job$statistic$probs * sum(d), cumsum(d[order])) + 1, length(d))]
  below <- outer(predicted, limits, `<=`)
  terms <- (units$adjusted / sum(units$adjusted) - d / sum(d)) * sweep(below, 2, colSums(d * below) / sum(d))
  chance <- sqrt(pmax(colSums(terms^2), colSums(scale(rowsum(terms, job$sampled$psu), scale = FALSE)^2)))
  if (any(abs(colSums(terms)) > 3 * chance + 1e-9)) {
    new_doubt(
      "biased_quantile",
      "The response model leaves the predictions' distribution far off, and a linear model mends only their mean.",
      "Use `working = working_index()`, or add the predictors to `formula_p`."
    )
  }
}

# An unweighted fit is the paper's default. Where the design weights carry information, a weighted one differs.
informative_doubts <- function(job, found) {
  member <- job$problems[[1]]$members[[1]]
  # Weights that meet the model's totals already leave it nothing to do.
  open <- which(vapply(found$units, `[[`, NA, "corrects"))
  if (length(open) == 0 || !ignores_weights(member, job)) {
    return(list())
  }
  is_plain <- (job$statistic$is_sum || job$statistic$is_average) && nrow(found$shapes) > 0
  job <- over_all_domains(job, open)
  job$statistic <- if (job$statistic$is_sum) statistic_total() else statistic_mean()
  run <- function(weighting) {
    job$problems <- lapply(job$problems, function(problem) {
      problem$members[[1]]$settings$weighting <- weighting
      problem
    })
    tryCatch(run_core(job, plan = list(method = "linearization"))$shapes, qma_error = function(error) NULL)
  }
  plain <- if (is_plain && length(open) == length(found$units)) found$shapes else run("none")
  weighted <- run("design")
  gap <- abs(weighted$value - plain$value)
  differs <- gap > 1e-7 * abs(plain$value) & (gap > plain$error | weighted$error < plain$error * 2 / 3)
  lapply(which(differs), function(at) {
    new_doubt(
      "informative_weights",
      sprintf("The design weights carry information that the working model lacks. With them, the %s of %s is %s %s.",
              job$statistic$name, quote_name(term_table(job)$name[at]), as_figures(weighted$value[at]),
              sprintf("(SE %s) and not %s (SE %s)", as_figures(weighted$error[at]), as_figures(plain$value[at]),
                      as_figures(plain$error[at]))),
      sprintf("Use `working = %s`, or add the design's variables to `formula_y`.",
              if (member$summable) "working_linear(\"design\")" else "working_glm(weighting = \"design\")")
    )
  })
}

# Whether uneven design weights were left out of a fit that could be made again with them.
ignores_weights <- function(member, job) {
  weights <- job$sampled$weights
  can_refit <- job$working$refit && (member$summable || !job$problems[[1]]$on_frame)
  can_refit && identical(member$settings$weighting, "none") && is.null(job$sampled$variance$lonely) &&
    !agrees(weights, rep(weights[1], length(weights)))
}

# Without a working model, a total is off by as much as a smoother's weights miss the sample's size.
size_bias_doubt <- function(problem, units, job, overall) {
  if (!job$statistic$is_sum || job$working$is_model || !job$response$fits_everyone || is.null(overall)) {
    return(NULL)
  }
  gap <- sum(units$weights) / sum(job$sampled$weights) - 1
  if (isTRUE(abs(gap * overall$value) > overall$error / 2)) {
    new_doubt(
      "unbalanced_size",
      sprintf("The respondents' weights miss the sum of the design's by %s, and so does the total.", percent(gap, 1)),
      "Set `normalize = TRUE` in qma_control(), or give a working model."
    )
  }
}
