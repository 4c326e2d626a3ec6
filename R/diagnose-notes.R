# The notes that only a summary's figures give. The help page of summary.qma() lists their thresholds.

summary_notes <- function(result, summary) {
  job <- result$job
  notes <- lapply(job$problems, function(problem) {
    own <- lapply(summary[c("response", "weights", "working", "balance", "influence")], function(table) {
      table[table$outcome == problem$name, ]
    })
    found <- list(balance_note(own, problem), weakness_note(own) %||% noise_note(own, problem),
                  uneven_note(own), influence_note(own))
    found <- Filter(Negate(is.null), found)
    if (length(job$problems) == 1) found else lapply(found, name_outcome, problem$name)
  })
  notes <- c(unlist(notes, recursive = FALSE), list(freedom_note(result$variance)))
  rows <- lapply(Filter(Negate(is.null), notes), list2DF)
  table <- do.call(rbind, c(list(result$doubts[!result$doubts$warn, ]), rows, make.row.names = FALSE))
  # A ratio's numerator can be its denominator too.
  unique(table[c("cause", "text", "advice")])
}

balance_note <- function(own, problem) {
  aim <- if (is.null(problem$response$totals)) "sample" else "population"
  poor <- unbalanced(own$balance[own$balance$target %in% aim, ], "after")
  if (nrow(poor) == 0 || problem$response$method == "none") {
    return(NULL)
  }
  new_note(
    "poor_balance",
    sprintf("After the response model's weighting, respondents still differ from the %s in %s, by up to %.2f %s.",
            aim, list_some(quote_name(unique(poor$variable)), 3), abs(poor$after[1]), "standard deviations"),
    paste("The estimate then leans on the working model.", if (any(poor$model == "working")) {
      "Add what is missing to `formula_p`."
    } else {
      "Try response_calibration(), which balances the variables of `formula_p` exactly."
    })
  )
}

weakness_note <- function(own) {
  r_squared <- own$working$r_squared[1]
  rate <- own$response$weighted_rate[1]
  if (!isTRUE(r_squared < 0.2 && rate < 0.9)) {
    return(NULL)
  }
  weak <- sprintf("The working model predicts little (held-out R-squared %.2f)", r_squared)
  advice <- "Look for better predictors for `formula_y`, try `working = \"stack\"`, and see qma_sensitivity()."
  pattern <- unbalanced(own$balance, "before")
  if (nrow(pattern) > 0 && abs(pattern$before[1]) > 0.15) {
    new_note("weak_working_model", sprintf("%s, and response depends strongly on %s.", weak,
                                            list_some(quote_name(unique(pattern$variable)), 3)),
              paste("The estimate holds only if the response model is right.", advice))
  } else if (r_squared < 0.1 && rate < 0.6) {
    new_note("weak_models", sprintf("%s, and only %s responded.", weak, as_percent(rate)),
              paste("These variables can remove little of any nonresponse bias.", advice))
  }
}

noise_note <- function(own, problem) {
  working <- own$working[1, ]
  if (uses_predictions(problem) && isTRUE(working$r_squared < -0.1)) {
    new_note(
      "worse_than_mean",
      sprintf("On units that it hasn't seen, the working model does worse than their mean (held-out R-squared %.2f).",
              working$r_squared),
      "It adds noise to the estimate. Use fewer variables or categories, or smooth more."
    )
  }
}

uneven_note <- function(own) {
  weights <- own$weights[1, ]
  if (isTRUE(weights$effective_size < weights$design_effective_size / 3)) {
    new_note(
      "uneven_weights",
      sprintf("The models cut the respondents' effective sample size from %.0f to %.0f.",
              weights$design_effective_size, weights$effective_size),
      "Merge small categories, drop variables that predict little, or set `bounds` in response_calibration()."
    )
  }
}

influence_note <- function(own) {
  top <- utils::head(own$influence[!duplicated(own$influence$row), ], 3)
  count <- which(cumsum(top$share) > c(0.5, 0.7, 0.8)[seq_len(nrow(top))] & cumsum(abs(top$effect)) > 0.05)[1]
  if (is.na(count)) {
    return(NULL)
  }
  top <- top[seq_len(count), ]
  new_note(
    "influential_respondents",
    sprintf("Much rests on %s (row%s %s of the design), with %s of the residual variance.",
            count_of(count, "respondent"), if (count > 1) "s" else "", list_some(top$row), as_percent(sum(top$share))),
    "Check those values and weights. If they are right, the interval may be too short: look for what predicts them."
  )
}

freedom_note <- function(variance) {
  if (variance$method != "none" && variance$df < 8) {
    new_note(
      "few_degrees_of_freedom",
      sprintf("The standard errors rest on %s of freedom, so they are uncertain too.", count_of(variance$df, "degree")),
      "Publish the interval, which allows for that, rather than the standard error alone."
    )
  }
}
