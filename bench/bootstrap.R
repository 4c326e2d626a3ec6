# Calibration with 200 bootstrap replicates drawn in the call, against svy, on one thread.
#
# svy rakes to categories only, and meets the totals of numbers only by linear calibration. Its bootstrap has no finite
# population correction, and its standard error no term for nonresponse.

register <- make_register(sized(2e5, 2e4), sized(2e4, 2e3))
columns <- all.vars(raking_margins)
rows <- data.frame(register$design$variables[c("y", columns)], d = weights(register$design))

measure_qma <- function(margins, link) {
  control <- qma_control(threads = 1, seed = 1, replicates = 200, progress = FALSE)
  time <- seconds(fit <- qma_total(update(margins, y ~ .), margins, register$design, population = register$frame,
                                   response = response_calibration(link, "population"), variance = "bootstrap",
                                   control = control))
  list(seconds = time, estimate = coef(fit), se = SE(fit))
}

measure_svy <- function(link) by_svy(link, rows = rows, frame = register$frame[columns])

compare <- function(job, ours, theirs, same = TRUE) {
  estimate <- theirs$estimates$estimate
  difference <- if (same) check_same(ours$estimate, estimate, "svy") else apart(ours$estimate, estimate)
  table_row(job, ours$seconds, theirs$seconds, times(theirs$seconds / ours$seconds), format(difference, digits = 2),
            times(ours$se / theirs$estimates$se))
}

table_heading("Job", "qma (s)", "svy (s)", "Ratio", "Estimates differ by", "SE over svy's")
raked <- measure_svy("raking")
compare("Raking to region and age", measure_qma(~ region + age, "raking"), raked)
compare("Raking to two numbers too, which svy leaves out", measure_qma(raking_margins, "raking"), raked, same = FALSE)
compare("Linear calibration to all four", measure_qma(raking_margins, "linear"), measure_svy("linear"))
