# qma against the packages that analysts use today.

compare <- function(job, peer, taken) table_row(job, peer, taken[1], taken[2], times(taken[2] / taken[1]))
table_heading("Job", "Peer", "qma (s)", "Peer (s)", "Ratio")

register <- make_register(2e5, 2e4)
compare("Forest", "ranger", seconds_in_turn(total_on(register, on_numbers(8), "forest", 2), by_ranger(register, 2)))

set.seed(1)
replicated <- as.svrepdesign(register$design, "subbootstrap", replicates = 200)
raked <- function() {
  qma_total(update(raking_margins, y ~ .), raking_margins, replicated, population = register$frame,
            response = response_calibration("raking", "population"), control = on_threads(1))
}
compare("Replicates", "survey", seconds_in_turn(raked(), by_survey(register, replicated)))

on_surface <- function(surface, threads = 1) {
  total_on(register, on_numbers(2), working_local_poly(surface = surface), threads)
}
register <- make_register(1e4, 3e3)
compare("Local polynomial, direct", "loess", seconds_in_turn(on_surface("direct"), by_loess(register, "direct")))

register <- make_register(1e6, 2e4)
compare("Neighbours", "RANN", seconds_in_turn(total_on(register, on_numbers(4), "knn"), by_rann(register)))
compare("Local polynomial, interpolated", "loess",
        seconds_in_turn(on_surface("interpolate"), by_loess(register, "interpolate")))

compare("The paper's study", "lm, loess, FNN, randomForest, glm, nleqslv",
        c(1, 10) * seconds_in_turn(qma_paper_study(200, control = on_threads(1)), study_by_hand(20)))

exact <- on_surface("direct", 2)
cat(sprintf("\nThe interpolated estimate is %.4f standard errors from the direct one.\n",
            abs(coef(on_surface("interpolate")) - coef(exact)) / SE(exact)))
