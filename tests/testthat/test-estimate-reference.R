expect_reference <- function(fit, expected) {
  fit <- hushed(fit)
  expect_close(coef(fit), expected[["total"]], 1e-9)
  expect_close(survey::SE(fit), expected[["error"]], 1e-9)
}

frame <- api_data$apipop
schools <- schools_design()
fraction <- schools_fraction()

test_that("school enrolment by a linear model has the total and standard error of the formulas", {
  formula <- enroll ~ api.stu + stype
  for (response in c("calibration", "mle")) for (population in list(NULL, frame)) for (holdout in c(FALSE, TRUE)) {
    expect_reference(qma_total(formula, ~meals, schools, working_linear(holdout = holdout), response, population),
                     plain_total(formula, ~meals, schools, fraction, population, response, holdout = holdout))
  }
})

test_that("school enrolment by neighbours has the total and standard error of the formulas", {
  formula <- enroll ~ api.stu + api99
  for (population in list(NULL, frame)) for (holdout in c(FALSE, TRUE)) {
    expect_reference(
      qma_total(formula, ~meals, schools, working_knn(5, FALSE, holdout), population = population),
      plain_total(formula, ~meals, schools, fraction, population, smoother = plain_neighbours, holdout = holdout)
    )
  }
})

test_that("high cholesterol has the total and standard error of the formulas", {
  people <- people_design()
  pairs <- list(c(HI_CHOL ~ agecat + factor(race) + factor(RIAGENDR), ~ agecat + factor(race)),
                c(HI_CHOL ~ agecat, ~agecat))
  for (pair in pairs) {
    expect_reference(qma_total(pair[[1]], pair[[2]], people), plain_total(pair[[1]], pair[[2]], people, fraction = 0))
  }
})

# These figures come from another implementation, so they catch a slip that the package and plain_total() share.
test_that("the totals have their reference values", {
  expect_total <- function(expected, ...) expect_close(coef(hushed(qma_total(...))), expected)
  expect_total(3940889.45, enroll ~ api.stu + stype, ~meals, schools, population = frame)
  expect_total(3938467.15, enroll ~ api.stu + stype, ~meals, schools, response = "mle", population = frame)
  expect_total(2676415.21, enroll ~ api.stu + stype, ~meals, schools)
  expect_total(3701847.34, enroll ~ api.stu + api99, ~meals, schools, working_knn(5, FALSE, FALSE), population = frame)
  expect_total(3720359.71, enroll ~ api.stu + api99, ~meals, schools, working_knn(5, FALSE), population = frame)
  people <- people_design()
  expect_total(30238486.7, HI_CHOL ~ agecat + factor(race) + factor(RIAGENDR), ~ agecat + factor(race), people)
  expect_total(30267106.1, HI_CHOL ~ agecat, ~agecat, people)
})

test_that("on a replicate design, one categorical variable gives survey's jackknife of the class-adjusted total", {
  people <- survey::as.svrepdesign(people_design(), mse = TRUE)
  expected <- survey::withReplicates(people, function(d, data) {
    sums <- rowsum(d * cbind(1, !is.na(data$HI_CHOL), data$HI_CHOL %in% 1), data$agecat)
    sum(sums[, 1] * sums[, 3] / sums[, 2])
  })
  expect_reference(qma_total(HI_CHOL ~ agecat, ~agecat, people),
                   list(total = coef(expected), error = survey::SE(expected)))
})

test_that("totals give what the frame gives, as a vector or as a list", {
  formula <- enroll ~ api.stu + stype
  expected <- plain_total(formula, ~meals, schools, fraction, frame)
  total <- function(population) qma_total(formula, ~meals, schools, population = population)
  expect_reference(total(colSums(model.matrix(~ api.stu + stype, frame))), expected)
  expect_reference(total(list(N = 6194, stype = table(frame$stype), api.stu = sum(frame$api.stu))), expected)
})
