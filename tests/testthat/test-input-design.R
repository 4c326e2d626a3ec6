read_named <- function(name) read_beside(design_gallery()[[name]])
codes <- function(x) match(x, unique(x))

test_that("every design is read into the same shape", {
  for (name in names(design_gallery())) {
    sampled <- read_named(name)
    weights <- unname(weights(sampled$design, "sampling"))
    expect_equal(sampled$size, length(weights), label = name)
    expect_equal(sampled$rows, which(weights > 0), label = name)
    expect_equal(sampled$weights, weights[weights > 0], label = name)
    expect_equal(c(length(sampled$weights), length(sampled$psu), length(sampled$fraction)), rep(sum(weights > 0), 3))
    expect_identical(sort(unique(sampled$psu)), seq_len(max(sampled$psu)), label = name)
    expect_equal(sampled$df, survey::degf(sampled$design), label = name)
  }
})

test_that("the fraction is the one that the variance took credit for", {
  for (name in c("stratified", "two_stage", "mu284", "subset", "take_all", "census", "brewer", "yates_grundy",
                 "poisson", "jkn", "jkn_take_all")) {
    expect_equal(read_named(name)$fraction, 1 / read_named(name)$weights, label = name)
  }
  for (name in c("two_stage_replaced", "nhanes", "brr", "fay", "bootstrap")) {
    expect_identical(unique(read_named(name)$fraction), 0, label = name)
  }
  for (name in c("clustered", "calibrated", "jk1", "supplied")) {
    expect_equal(read_named(name)$fraction, rep(15 / 757, 183), label = name)
  }
  withr::local_options(survey.ultimate.cluster = TRUE)
  expect_equal(read_named("two_stage")$fraction, rep(40 / 757, 126))
})

test_that("a bootstrap's correction is found where it is evident", {
  withr::local_seed(1)
  units <- data.frame(stratum = rep(1:3, each = 40), size = rep(c(40, 80, 4000), each = 40))
  design <- survey::svydesign(~1, strata = ~stratum, fpc = ~size, data = units)
  sampled <- read_design(survey::as.svrepdesign(design, "mrbbootstrap", replicates = 200))
  expect_lt(max(abs(tapply(sampled$fraction, units$stratum, mean) - c(1, 0.5, 0.01))), 0.1)
})

test_that("first-stage units are held out together, unless they were certain", {
  people <- read_named("nhanes")
  expect_identical(people$psu, codes(paste(people$data$SDMVSTRA, people$data$SDMVPSU)))
  units <- data.frame(stratum = rep(1:2, each = 8), town = rep(1:4, each = 4), house = rep(1:8, each = 2),
                      towns = rep(c(2, 9), each = 8), houses = 5)
  design <- survey::svydesign(~ town + house, strata = ~stratum, fpc = ~ towns + houses, data = units)
  expect_identical(read_design(design)$psu, rep(1:6, c(2, 2, 2, 2, 4, 4)))
  design <- survey::svydesign(~town, strata = ~stratum, fpc = ~towns, data = units)
  expect_identical(read_design(design)$psu, c(1:8, rep(9:10, each = 4)))
})

test_that("replicate weights show their clusters, but make no giant ones", {
  for (name in c("jk1", "supplied", "jk_calibrated")) {
    expect_identical(read_named(name)$psu, read_named("clustered")$psu, label = name)
  }
  expect_identical(read_named("bootstrap")$psu, read_named("nhanes")$psu)
  expect_identical(read_named("jkn_take_all")$psu, 1:200)
  adjusted <- survey::postStratify(design_gallery()$jkn_take_all, ~sch.wide, school_margins[[2]])
  expect_identical(read_design(adjusted)$psu, 1:200)
  multistage <- withr::with_seed(1, suppressWarnings(survey::as.svrepdesign(design_gallery()$two_stage, "mrb")))
  expect_identical(read_design(multistage)$psu, read_named("two_stage")$psu)
  groups <- survey::svydesign(~group, weights = ~w, data = data.frame(group = rep(1:4, 25), w = 3))
  expect_identical(read_design(survey::as.svrepdesign(groups))$psu, 1:100)
})

test_that("rows of weight zero go, and the labels of the others stay", {
  units <- data.frame(w = c(2, 0, 2, 2))
  units$answer <- structure(c(1, 2, 99, 1), labels = c(refused = 99))
  sampled <- read_design(survey::svydesign(~1, weights = ~w, data = units))
  expect_identical(data_rows(sampled$data, sampled$rows)$answer, structure(c(1, 99, 1), labels = c(refused = 99)))
  replicated <- survey::svrepdesign(data = units, weights = ~w, repweights = 2 + diag(4), type = "bootstrap")
  expect_warning(read_design(replicated), "1 row", class = "qma_warning_design_weights")
})

test_that("degrees of freedom that aren't positive are infinite", {
  design <- survey::svydesign(~1, strata = ~stratum, weights = ~w, data = data.frame(stratum = 1:3, w = 2))
  expect_identical(read_design(design)$df, Inf)
})

test_that("what isn't a usable design is refused with the call to write", {
  weighted <- function(w) survey::svydesign(~1, probs = 1 / w, data = data.frame(y = seq_along(w)))
  expect_error(read_design(data.frame(y = 1)), "svydesign", class = "qma_error_design")
  expect_error(read_design(NULL), "svydesign", class = "qma_error_design")
  expect_error(read_design(weighted(c(1, -1, 2, -3))), "negative in 2 rows: 2, 4", class = "qma_error_design_weights")
  expect_error(read_design(weighted(c(1, NA, Inf))), "svydesign", class = "qma_error_design_weights")
  expect_error(read_design(weighted(c(0, 0))), "positive", class = "qma_error_design_weights")
  expect_error(read_design(survey::svydesign(1:3, weights = rep(2, 3))), "data", class = "qma_error_design")
  two_phase <- survey::calibrate(design_gallery()$two_phase, ~api99, phase = 2)
  expect_error(read_design(two_phase), "two-phase", class = "qma_error_design")
})

test_that("a design in a database is refused with the way to read it", {
  skip_if_not_installed("RSQLite")
  loadNamespace("RSQLite")
  design <- survey::svydesign(~dnum, weights = ~pw, data = "apiclus1", dbtype = "SQLite",
                              dbname = system.file("api.db", package = "survey"))
  withr::defer(close(design))
  expect_error(read_design(design), "dbReadTable", class = "qma_error_design")
})
