test_that("the paper's population has the paper's properties, and leaves R's generator alone", {
  withr::local_seed(7)
  before <- .Random.seed
  population <- qma_paper_population()
  expect_identical(.Random.seed, before)
  expect_identical(qma_paper_population(), population)
  expect_false(identical(qma_paper_population(seed = 2), population))
  expect_equal(unname(coef(lm(y ~ x1 + x2, population))), c(115, 10.4, 9.7), tolerance = 0.01)
  expect_equal(cor(population$p, population$x1), 0.672, tolerance = 0.06)
  expect_equal(sum(population$pi), 400, tolerance = 0.05)
})

# Each bound is the target for 10,000 samples, widened by three Monte Carlo errors of this short run.
test_that("a short run agrees with the published tables", {
  study <- qma_paper_study(80, control = simulation_control())
  published <- function(name) read.csv(system.file("extdata", paste0("published-", name, ".csv"), package = "qma"))
  ours <- as.data.frame(study)
  theirs <- published("estimators")
  expect_equal(ours[names(theirs)[1:4]], theirs[1:4])
  expect_equal(ours$relative_bias, colMeans(study$estimates) / study$truth - 1)
  compared <- !(ours$estimator == "nwa" & ours$scenario %in% c(2, 4))
  for (measure in c("relative_bias", "relative_rmse")) {
    expect_lt(max((abs(ours[[measure]] - theirs[[measure]]) - 3 * ours[[paste0(measure, "_se")]])[compared]), 0.015)
  }
  errors <- qma_model_errors(study)
  expect_equal(errors$value[errors$measure == "mrpe"], unlist(published("model-fit")[4:7, 3:4], use.names = FALSE),
               tolerance = 0.05)
  expect_output(print(study), "3: response model right")
  expect_equal(nlevels(ggplot2::layer_data(autoplot(study), 2)$PANEL), 4)
})

test_that("holding out removes the bias, and the intervals cover", {
  working <- list("local_poly", working_knn(scale = FALSE), forest = working_forest(50),
                  inside = working_forest(50, holdout = FALSE))
  simulation <- qma_simulate(y ~ w1 + w2, ~ x1 + x2, qma_paper_population(), sampling_poisson(~pi), ~p, working,
                             level = "population", samples = 200, control = simulation_control())
  table <- as.data.frame(simulation)
  expect_gt(table$relative_bias[4], 0.04)
  with(table[1:3, ], {
    expect_lt(max(abs(relative_bias) - 3 * relative_bias_se), 0.005)
    expect_lt(max(abs(coverage - 0.95) - 3 * coverage_se), 0.025)
    expect_lt(max(abs(variance_ratio - 1.075) - 3 * variance_ratio_se), 0.175)
  })
})
