# A job is everything that an estimate needs, checked and encoded, as plain data. One restored from a result can be
# run again without the formulas, the learners or the frame.
#
# It holds a problem for each outcome: see new_problems().

domain_count <- function(job) max(length(job$domains$labels), 1L)

outcome_names <- function(job) vapply(job$problems, `[[`, "", "name")

is_respondents_only <- function(problem) all(problem$responded) && !is.null(problem$response$totals)
