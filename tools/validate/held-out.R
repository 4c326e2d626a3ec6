# The paper's study with held-out predictions, at both levels, and the default stack beside the single models.

source("tools/validate/common.R")

held_out <- list(linear = working_linear(holdout = TRUE), local_poly = working_local_poly(),
                 knn = working_knn(scale = FALSE), forest = working_forest())
study <- qma_simulate(
  list(right = y ~ x1 + x2, wrong = y ~ w1 + w2), list(right = ~ x1 + x2, wrong = ~ w1 + w2), qma_paper_population(),
  sampling_poisson(~pi), ~p,
  working = c(held_out, list(default_linear = "linear", residual_forest = "residual_forest", stack = "stack")),
  response = c("calibration", "mle"), level = "both", samples = sample_count(2500), control = control
)
table <- pairings(study)
table$scenario <- 1 + (table$formula_p == "wrong") + 2 * (table$formula_y == "wrong")
table <- table[order(table$scenario), ]

cells <- subset(table, working %in% names(held_out) & (scenario %in% c(1, 3) | (scenario == 2 & working == "linear")))
rows <- c("scenario", "working", "response")
unbiased <- subset(cells, scenario != 2)
biases <- sprintf("%.4f", round(unbiased$relative_bias, 4) + 0)
show_table("Relative bias", widen(unbiased, rows, unbiased$level, biases))
show_table("Coverage (%) / variance ratio", widen(cells, rows, cells$level, interval_cells(cells)))
show_range("Bias", unbiased$relative_bias)
show_range("Coverage", cells$coverage)
show_range("Variance ratio", cells$variance_ratio)

on_frame <- subset(table, level == "population" & response == "calibration")
show_table("At frame level with calibration: relative RMSE / coverage (%)", widen(
  on_frame, "working", paste("Scenario", on_frame$scenario),
  sprintf("%.4f / %.1f", on_frame$relative_rmse, 100 * on_frame$coverage)
))
stack <- subset(on_frame, working == "stack")
best <- with(subset(on_frame, working != "stack"), tapply(relative_rmse, scenario, min))
show_range("The stack's RMSE over the best single model's", stack$relative_rmse / best)
show_range("The stack's coverage", stack$coverage[1:3])
cat("\nFailures:", sum(table$failed), "\n")
