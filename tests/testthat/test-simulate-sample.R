frame <- simulation_frame()
stratified <- sampling_stratified(~region, 70)

test_that("every design gives what qma_total() gives on its survey design", {
  designs <- list(sampling_poisson(~pi), stratified, sampling_stratified(~1, 150), sampling_cluster(~village, 15),
                  sampling_cluster(~village, 60), sampling_census())
  for (sampling in designs) {
    expect_same_as_total(y ~ x1 + w2 + kind, ~ x1 + x2, frame, sampling, list(forest = working_forest(20)),
                         list(calibration = "calibration"), level = "population")
  }
})

test_that("every working model gives what qma_total() gives", {
  working <- list(
    linear = "linear", adjusted = working_linear("adjusted", holdout = TRUE), ratio = working_linear(variance = ~w1),
    glm = working_glm(gaussian("log")), knn = "knn", knn_in = working_knn(holdout = FALSE), local_poly = "local_poly",
    forest = working_forest(20), boosted = working_residual_forest(20), known = working_known(~m),
    stack = working_stack("linear", working_forest(20), "knn")
  )
  expect_same_as_total(y ~ x1 + w2 + kind, ~ x1 + x2, frame, sampling_cluster(~village, 20), working, list(mle = "mle"))
})

test_that("every response model gives what qma_total() gives", {
  response <- list(
    raking = response_calibration("raking", to = "population"), probit = response_mle("probit", "design"),
    bounded = response_calibration("linear", bounds = c(1, 6)), knn = "knn", local_poly = "local_poly",
    instruments = response_calibration("raking", instruments = ~ y + x1 + kind), forest = response_forest(20),
    known = response_known(~p), kim_haziza = "kim_haziza"
  )
  linear <- list(linear = working_linear("adjusted"))
  expect_same_as_total(y ~ x1 + w2, ~ x1 + x2 + kind, frame, stratified, linear, response, level = "population")
  expect_same_as_total(y ~ x1, ~ kind + I(x2 > 0), frame, stratified, linear, list(classes = "classes"))
  expect_same_as_total(high ~ x1, ~x2, frame, stratified, list(glm = "glm"), list(kim_haziza = "kim_haziza"))
  expect_same_as_total(y ~ x1, ~x2, frame, stratified, linear, list(mle = "mle"), level = "sample", normalize = TRUE)
})

test_that("a sample hides its nonrespondents' outcomes, and has the sizes asked for", {
  sizes <- c(south = 9, isles = 4, north = 20)
  frame$size <- sizes[frame$region]
  simulate <- function(n) {
    qma_simulate(log(y + 100) ~ x1, ~region, frame, sampling_stratified(~region, n), ~1, samples = 2,
                 control = simulation_control())
  }
  expect_equal(c(table(qma_simulated_sample(simulate(sizes), 1)$variables$region))[names(sizes)], sizes)
  expect_identical(simulate(~size)$estimates, simulate(sizes)$estimates)

  simulation <- qma_simulate(y ~ x1, ~x2, frame, stratified, ~p, samples = 2, control = simulation_control())
  data <- qma_simulated_sample(simulation, 2)$variables
  expect_named(data, c("x1", "x2", "y", ".responded"))
  expect_equal(data$y, ifelse(data$.responded, frame[rownames(data), "y"], NA))
  expect_equal(simulation$estimates[2, 4], 600 * mean(data$y, na.rm = TRUE))
  expect_error(qma_simulated_sample(simulation, 3), class = "qma_error_argument")
})
