# What the tools that work from a stored result share.

# A stored job may have come from a larger machine, or from an interactive session.
stored_job <- function(fit) {
  job <- check_result(fit)$job
  job$control$threads <- min(job$control$threads, as.integer(parallelly::availableCores()))
  job$control$progress <- job$control$progress && interactive()
  job
}

# Every row of the design, those of weight 0 included.
stored_sample <- function(job) design_data(job$sampled$design, seq_len(job$sampled$size), job$sampled$size)

outcome_names <- function(job) vapply(job$problems, `[[`, "", "name")

# Equal but for rounding, on the scale of the largest value.
agrees <- function(found, stored) {
  found <- as.double(found)
  stored <- as.double(stored)
  identical(is.na(found), is.na(stored)) &&
    all(abs(found - stored) <= 1e-7 * max(abs(stored), 0, na.rm = TRUE), na.rm = TRUE)
}

# The stored sums over the frame belong to the models as they were fitted, so any other fit would be wrong.
check_reproduced <- function(found, stored) {
  same_outcome <- function(new, old) {
    all(vapply(c("fitted", "held_out", "adjusted", "weights"), function(part) agrees(new[[part]], old[[part]]), NA))
  }
  if (!agrees(found$estimate, stored$estimate) || !all(mapply(same_outcome, found$units, stored$units))) {
    abort_qma(c(
      "Fitting this result's models again doesn't give its own estimate.",
      x = "It was made by a version of qma that fits them differently, or has been altered since.",
      i = "Estimate it afresh from the data, as with {.code update(fit)}."
    ), "not_reproduced")
  }
}
