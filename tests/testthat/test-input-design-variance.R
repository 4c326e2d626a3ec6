random_influence <- function(sampled, domains = 15, rank = 3) {
  size <- length(sampled$rows)
  list(
    sparse = Matrix::sparseMatrix(seq_len(size), sample(domains, size, replace = TRUE),
                                  x = sampled$weights * stats::rexp(size), dims = c(size, domains)),
    basis = Matrix::rsparsematrix(size, 3, 0.5)[, seq_len(rank), drop = FALSE] * mean(sampled$weights),
    loadings = matrix(stats::rnorm(rank * domains), rank, domains)
  )
}

as_slots <- function(influence) {
  slots <- function(matrix) list(i = matrix@i, p = matrix@p, x = matrix@x, Dim = matrix@Dim)
  list(sparse = slots(influence$sparse), basis = slots(influence$basis), loadings = influence$loadings)
}

expect_factored_as_dense <- function(sampled, influence, label) {
  dense <- design_covariance(sampled, as.matrix(influence$sparse + influence$basis %*% influence$loadings))
  testthat::expect_equal(design_covariance(sampled, as_slots(influence)), dense, label = label)
  testthat::expect_equal(design_variance(sampled, as_slots(influence)), diag(dense), label = label)
}

test_that("the covariance of totals is survey's, for every kind of design", {
  withr::local_seed(1)
  for (name in names(design_gallery())) {
    sampled <- read_beside(design_gallery()[[name]])
    values <- random_columns(sampled)
    expect_true(is_plain_data(sampled$variance), label = name)
    expect_equal(design_covariance(sampled["variance"], sampled$weights * values), survey_covariance(sampled, values),
                 label = name)
  }
})

test_that("factored columns give what the dense ones give", {
  withr::local_seed(2)
  for (name in names(design_gallery())) {
    sampled <- read_beside(design_gallery()[[name]])
    expect_factored_as_dense(sampled, random_influence(sampled), name)
    expect_factored_as_dense(sampled, random_influence(sampled, domains = 1, rank = 0), name)
  }
})

test_that("awkward designs follow survey under each of its options", {
  withr::local_seed(3)
  for (case in 1:120) {
    withr::local_options(random_survey_options(case))
    withr::local_options(survey.use_rcpp = case %% 2 == 0)
    if (case %% 7 == 0) withr::local_options(survey.ultimate.cluster = 2)
    sampled <- read_beside(random_design())
    values <- random_columns(sampled)
    expected <- tryCatch(suppressWarnings(survey_covariance(sampled, values)), error = function(error) NA)
    if (anyNA(expected)) {
      expect_error(design_covariance(sampled, sampled$weights * values), class = "qma_error_lonely_psu")
    } else {
      expect_equal(design_covariance(sampled, sampled$weights * values), expected, label = case)
      if (case %% 4 == 0) expect_factored_as_dense(sampled, random_influence(sampled), case)
    }
  }
})

test_that("the options are fixed when the design is read", {
  design <- survey::svydesign(~1, strata = ~stratum, weights = ~w, data = data.frame(stratum = c(1, 1, 2), w = 2))
  sampled <- withr::with_options(list(survey.lonely.psu = "adjust"), read_design(design))
  withr::local_options(survey.lonely.psu = "fail")
  # The lonely 5 is measured from the mean, 3, or by earlier releases of survey from 0.
  expected <- if (utils::packageVersion("survey") >= "4.3") 8 else 29
  expect_equal(design_covariance(sampled, cbind(y = c(1, 3, 5))), matrix(expected))
  expect_error(check_design_variance(read_design(design)), "survey.lonely.psu", class = "qma_error_lonely_psu")
})

test_that("totals that the design fixes have a variance of zero, not rounding noise", {
  for (name in c("stratified", "post_stratified", "calibrated")) {
    sampled <- read_beside(design_gallery()[[name]])
    influence <- random_influence(sampled, rank = 0)
    influence$sparse <- Matrix::sparseMatrix(seq_along(sampled$rows), as.integer(sampled$data$stype),
                                             x = sampled$weights, dims = dim(influence$sparse))
    expect_identical(design_variance(sampled, as_slots(influence)), numeric(15), label = name)
  }
})

test_that("Brewer's variance doesn't depend on the order of the rows", {
  counties <- survey_data("election")$election_pps
  counties$id <- seq_len(40)
  brewer <- function(data) survey::svydesign(~id, fpc = ~p, data = data, pps = "brewer")
  reversed <- read_design(brewer(counties[40:1, ]))
  expect_equal(c(design_covariance(reversed, reversed$weights * reversed$data$Bush)),
               c(vcov(survey::svytotal(~Bush, brewer(counties)))))
})

test_that("a calibrated Poisson design gets the variance of its residuals", {
  design <- design_gallery()$poisson
  counties <- design$variables
  calibrated <- survey::calibrate(design, ~ 0 + votes, c(votes = 1.1e8))
  sampled <- read_design(calibrated)
  residuals <- residuals(lm(Bush ~ 0 + votes, counties, weights = 1 / p))
  expect_equal(c(design_covariance(sampled, sampled$weights * counties$Bush)),
               sum((1 - counties$p) * (sampled$weights * residuals)^2))
  expect_warning(read_design(subset(calibrated, Bush > Kerry)), class = "qma_warning_design_calibration")
})

test_that("rows of weight zero have no residual from a calibration", {
  schools <- survey_data("api")$apistrat
  schools$w <- schools$pw * (schools$api00 > 500)
  design <- survey::svydesign(~1, strata = ~stype, weights = ~w, data = schools)
  dropped <- design[schools$w > 0, ]
  for (adjust in list(function(design) survey::calibrate(design, ~ stype + api99, school_totals),
                      function(design) survey::postStratify(design, ~stype, school_margins[[1]]),
                      function(design) survey::rake(design, list(~stype, ~sch.wide), school_margins))) {
    sampled <- read_design(adjust(design))
    expect_equal(c(design_covariance(sampled, sampled$weights * sampled$data$api00[sampled$rows])),
                 c(vcov(survey::svytotal(~api00, adjust(dropped)))))
  }
})
