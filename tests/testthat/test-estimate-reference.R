# The figures come from an independent implementation in plain R. It takes p where the nonresponse term here takes
# d/w, which moves two of the standard errors by 0.8%.
expect_reference <- function(fit, total, error) {
  testthat::expect_equal(unname(coef(fit)), total, tolerance = 1e-8)
  testthat::expect_equal(unname(survey::SE(fit)), error, tolerance = 0.01)
}

test_that("school enrolment has its reference values", {
  frame <- api_data$apipop
  total <- function(formula, ...) qma_total(formula, ~meals, schools_design(), ...)
  expect_reference(total(enroll ~ api.stu + stype, population = frame), 3940889.45, 124819)
  expect_reference(total(enroll ~ api.stu + stype, population = frame, response = "mle"), 3938467.15, 123547)
  expect_reference(total(enroll ~ api.stu + stype), 2676415.21, 797207)
  expect_reference(total(enroll ~ api.stu + api99, working_knn(5, FALSE, FALSE), population = frame), 3701847.34,
                   155771)
  expect_reference(total(enroll ~ api.stu + api99, working_knn(5, FALSE), population = frame), 3720359.71, 157461)
})

test_that("high cholesterol has its reference values", {
  people <- people_design()
  expect_reference(qma_total(HI_CHOL ~ agecat + factor(race) + factor(RIAGENDR), ~ agecat + factor(race), people),
                   30238486.7, 2067980)
  expect_reference(qma_total(HI_CHOL ~ agecat, ~agecat, people), 30267106.1, 2065710)
  expect_reference(qma_total(HI_CHOL ~ agecat, ~agecat, survey::as.svrepdesign(people, mse = TRUE)), 30267106.1,
                   2065787)
})

test_that("totals give what the frame gives, as a vector or as a list", {
  frame <- api_data$apipop
  total <- function(population) qma_total(enroll ~ api.stu + stype, ~meals, schools_design(), population = population)
  expect_reference(total(colSums(model.matrix(~ api.stu + stype, frame))), 3940889.45, 124819)
  expect_reference(total(list(N = 6194, stype = table(frame$stype), api.stu = sum(frame$api.stu))), 3940889.45, 124819)
})
