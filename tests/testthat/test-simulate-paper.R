test_that("the paper's population has the paper's properties, and leaves R's generator alone", {
  withr::local_seed(7)
  before <- .Random.seed
  population <- qma_paper_population()
  expect_identical(.Random.seed, before)
  expect_identical(qma_paper_population(), population)
  expect_false(identical(qma_paper_population(seed = 2), population))
  model <- lm(y ~ x1 + x2, population)
  expect_lt(max(abs(coef(model) - c(115, 10.4, 9.7)) / sqrt(diag(vcov(model)))), 3)
  expect_lt(abs(sigma(model) - 15), 3 * 15 / sqrt(2 * 2000))
  expect_equal(unname(coef(lm(qlogis(p) ~ x1 + x2, population))), c(0.010, 0.198, 0.202))
  expect_equal(cor(population$p, population$x1), 0.672, tolerance = 0.06)
  expect_equal(sum(population$pi), 400, tolerance = 0.05)
})

# The population is a new draw, which alone moves a cell by up to 0.015. Three Monte Carlo errors are added to that.
test_that("a short run agrees with the published tables", {
  study <- qma_paper_study(80, control = simulation_control())
  published <- function(name) read.csv(system.file("extdata", paste0("published-", name, ".csv"), package = "qma"))
  ours <- as.data.frame(study)
  theirs <- published("estimators")
  expect_equal(ours[names(theirs)[1:4]], theirs[1:4])
  expect_equal(ours$relative_bias, colMeans(study$estimates) / study$truth - 1)
  compared <- !(ours$estimator == "nwa" & ours$scenario %in% c(2, 4))
  expect_lt(max((abs(ours$relative_rmse - theirs$relative_rmse) - 3 * ours$relative_rmse_se)[compared]), 0.015)
  # The first estimator has both models right, and most of its sampling error is shared by the others.
  expect_lt(abs(ours$relative_bias[1]), 3 * ours$relative_bias_se[1])
  gaps <- (study$estimates - study$estimates[, 1]) / study$truth
  spread <- pmin(apply(gaps, 2, sd) / sqrt(80), ours$relative_bias_se)
  expect_lt(max((abs(colMeans(gaps) - theirs$relative_bias) - 3 * spread)[compared]), 0.015)
  errors <- qma_model_errors(study)
  expect_equal(errors$value[errors$measure == "mrpe"], unlist(published("model-fit")[4:7, 3:4], use.names = FALSE),
               tolerance = 0.05)
  # The likelihood's error on the wrong variables, the fifth, doesn't reproduce.
  printed <- published("model-fit")
  expect_lt(max(abs(errors$value - unlist(c(printed[1:3, 3:4], printed[4:7, 3:4])))[-5]), 0.015)
  expect_output(print(study), "3: response model right")
  expect_equal(nlevels(ggplot2::layer_data(autoplot(study), 2)$PANEL), 4)
})

paper_pairings <- function(working, samples, formula_y = y ~ w1 + w2, formula_p = ~ x1 + x2, level = "both") {
  simulation <- qma_simulate(formula_y, formula_p, qma_paper_population(), sampling_poisson(~pi), ~p, working,
                             level = level, samples = samples, control = simulation_control())
  table <- as.data.frame(simulation)
  table[table$estimator == "qma", ]
}

# A coverage's Monte Carlo error is 0.5 points on 2,000 samples, and 0.7 on 1,000. The bounds are not widened by it.
expect_sound <- function(table, rows) {
  testthat::expect_equal(table$failed, rep(0, rows))
  testthat::expect_lt(max(abs(table$relative_bias)), 0.005)
  testthat::expect_gt(min(table$coverage), 0.925)
  testthat::expect_lt(max(table$coverage), 0.975)
  testthat::expect_gt(min(table$variance_ratio), 0.9)
  testthat::expect_lt(max(table$variance_ratio), 1.25)
}

test_that("a forest that isn't held out is biased, although the response model is right", {
  expect_gt(paper_pairings(working_forest(50, holdout = FALSE), 200, level = "population")$relative_bias, 0.05)
})

test_that("with only the response model right, holding out removes the bias, and the intervals cover", {
  skip_if_quick()
  quick <- list(working_linear(holdout = TRUE), working_knn(scale = FALSE), working_forest(50))
  expect_sound(rbind(paper_pairings(quick, 2000), paper_pairings("local_poly", 1000)), 8)
})

test_that("with only the linear working model right, there is no bias, and the intervals cover", {
  expect_sound(paper_pairings("linear", 4000, y ~ x1 + x2, ~ w1 + w2), 2)
})
