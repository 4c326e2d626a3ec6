# Response rates, as the American Association for Public Opinion Research (2023) defines them.

# A row for each stage and overall, counted and weighted. A stage is a response step with the eligibility steps just
# before it that have its unit.
response_rate_table <- function(weighting) {
  steps <- weighting$steps
  thinning <- which(vapply(steps, `[[`, "", "kind") != "calibration")
  if (length(thinning) == 0) {
    return(NULL)
  }
  joins <- function(before, at) {
    steps[[before]]$kind == "eligibility" && identical(steps[[before]]$unit_name, steps[[at]]$unit_name)
  }
  stages <- split(thinning, cumsum(c(TRUE, !as.logical(Map(joins, utils::head(thinning, -1), thinning[-1])))))
  do.call(rbind, lapply(c(FALSE, TRUE), function(weighted) {
    table <- do.call(rbind, lapply(stages, stage_rates, weighting, weighted))
    overall <- replace(table[1, ], TRUE, NA)
    overall[c("stage", "weighted", "rr1", "rr3")] <- list("Overall", weighted, prod(table$rr1), prod(table$rr3))
    structure(rbind(table, overall), row.names = seq_len(nrow(table) + 1))
  }))
}

stage_rates <- function(stage, weighting, weighted) {
  counts <- numeric(4)
  for (at in stage) {
    step <- weighting$steps[[at]]
    weights <- unit_weights(step, weighting$sample$weights[rows_after(weighting, at - 1)])
    statuses <- unit_statuses(step)
    if (!weighted) weights[] <- 1
    counts <- c(0, counts[-1]) + vapply(1:4, function(own) sum(weights[statuses == own]), 1)
  }
  eligible <- counts[1] + counts[2]
  data.frame(stage = paste(if (length(stage) > 1) "Steps" else "Step", paste(stage, collapse = " and ")),
             unit = step$unit_name %||% "row", weighted = weighted, respondents = counts[1],
             nonrespondents = counts[2], ineligible = counts[3], unknown = counts[4],
             rr1 = counts[1] / (eligible + counts[4]),
             rr3 = counts[1] / (eligible + counts[4] * eligible / (eligible + counts[3])))
}
