# A frame with strata, clusters, a category, a binary outcome and a prediction.
simulation_frame <- function(size = 600) {
  frame <- qma_paper_population(size, seed = 2)
  withr::with_seed(3, {
    frame$kind <- sample(c("a", "b", "c"), size, replace = TRUE)
    frame$region <- sample(c("north", "south", "isles"), size, replace = TRUE, prob = c(0.5, 0.47, 0.03))
    frame$village <- sample(60, size, replace = TRUE)
  })
  frame$pi <- ifelse(frame$region == "isles", 1, 1.5 * frame$pi)
  frame$m <- 110 + 10 * frame$x1
  frame$high <- frame$y > 115
  frame
}

simulation_control <- function(seed = 1, threads = 2, ...) qma_control(seed = seed, threads = threads, ...)

# Checks every pairing's estimate and standard error in one sample against qma_total()'s.
expect_same_as_total <- function(formula_y, formula_p, frame, sampling, working, response, level = "both", ...) {
  simulation <- qma_simulate(formula_y, formula_p, frame, sampling, ~p, working, response, level, samples = 2,
                             control = simulation_control(...))
  design <- qma_simulated_sample(simulation, 2)
  table <- as.data.frame(simulation)
  for (row in which(table$estimator != "naive")) {
    fit <- suppressWarnings(qma_total(
      formula_y, formula_p, design, c(working, none = "none")[[table$working[row]]],
      c(response, none = "none")[[table$response[row]]],
      population = if (table$level[row] %in% c("population", if (level == "population") NA)) frame,
      control = simulation_control(design$seed, ...)
    ))
    expect_equal(c(simulation$estimates[2, row], simulation$std_errors[2, row]), unname(c(coef(fit), survey::SE(fit))),
                 tolerance = 1e-7, info = paste(c(sampling$label, table[row, 3:6]), collapse = ", "))
  }
  expect_equal(simulation$samples$df[2], glance(fit)$df)
}
