totals_from <- function(population, formula, kind = "matrix", sample = input_sample()) {
  population_totals(read_population(population), encoder_for(formula, sample, kind))
}

test_that("a frame is visited in blocks that hold only the columns asked for", {
  population <- read_population(input_frame())
  population$block_rows <- 250
  population$progress <- TRUE
  blocks <- list()
  for_each_block(population, c("region", "x"), function(block) blocks <<- c(blocks, list(block)))
  expect_identical(vapply(blocks, nrow, 1L), c(250L, 250L, 100L))
  expect_equal(do.call(rbind, blocks), input_frame()[c("region", "x")], ignore_attr = "place")
  population$data$x[c(260, 590)] <- NA
  expect_input_error(population_totals(population, encoder_for(~x)), "missing_values",
                     "at least 1 population unit (row 260)")
  expect_input_error(read_population(input_frame()[0, ]), "population", "no rows")
  expect_input_error(read_population("frame.csv"), "population", "<character>")
})

test_that("sums by domain equal those of the model matrix", {
  frame <- input_frame()
  population <- read_population(frame)
  population$block_rows <- 250
  domains <- read_domains(~ urban + sex, input_sample(), !is.na(input_sample()$y), population)
  for (formula in c(~1, ~ region * x + z, ~ 0 + region:sex)) {
    expected <- t(rowsum(model.matrix(formula, frame), interaction(frame$urban, frame$sex)))
    wanted <- list(list(encoder = encoder_for(formula), domains = domains))
    expect_equal(population_sums(population, wanted)[[1]], expected)
    expect_equal(population_totals(population, encoder_for(formula)), rowSums(expected))
  }
})

test_that("totals are matched by name, as a vector or a list", {
  frame <- input_frame()
  listed <- list(extra = 1, region = table(frame$region), x = sum(frame$x), N = 600, sex = c(table(frame$sex)),
                 urban = sum(frame$urban), count = table(frame$count), `sex:region` = table(frame$sex, frame$region))
  for (formula in c(~ x + region, ~ 0 + region, ~ region * sex, ~ urban + factor(count))) {
    expected <- colSums(model.matrix(formula, frame))
    expect_equal(totals_from(c(rev(expected), other = 5), formula), expected)
    expect_equal(totals_from(listed, formula), expected)
  }
  expect_equal(unname(totals_from(listed, ~ region + sex, "cells")), c(table(frame$region, frame$sex)))
  expect_equal(unname(totals_from(c(`(Intercept)` = 10, sexm = 4), ~sex, "cells")), c(6, 4))
  expect_equal(unname(totals_from(list(sex = c(m = 4, f = 6, other = 0), z = 0), ~ sex + z)), c(10, 4, 0))
  with_ratio <- cbind(input_sample(), sex_ratio = 1)
  expect_equal(unname(totals_from(c(N = 10, sexm = 4, sex_ratio = 2), ~sex, sample = with_ratio)), c(10, 4))
  expect_identical(read_population(listed)$size, 600)
  expect_null(read_population(c(x = 5))$size)
})

test_that("faulty totals are refused by name", {
  expect_input_error(totals_from(c(600, 300), ~sex), "totals", "no name", "\"(Intercept)\", \"sexm\"")
  expect_input_error(totals_from(list(N = 600, sex = c(300, 300)), ~sex), "totals", "no name")
  expect_input_error(totals_from(list(N = 600, x = NA), ~ x + z), "totals", "no total for \"x\", \"z\"")
  expect_input_error(totals_from(list(N = 600, x = "5"), ~x), "totals", "must be numbers")
  expect_input_error(totals_from(c(N = 600, x = 1, x = 2), ~x), "totals", "More than one")
  expect_input_error(totals_from(list(N = -1), ~1), "totals", "positive")
  expect_input_error(totals_from(list(N = 600, sex = c(f = 250, m = 250)), ~sex), "totals", "add up to 500,", "600")
  expect_input_error(totals_from(c(N = 600, sexm = 700), ~sex), "totals", "add up to 700")
  expect_input_error(totals_from(list(N = 600, sex = c(F = 300, M = 300)), ~sex), "level_spelling", "\"F\" and \"f\"")
  expect_input_error(totals_from(c(N = 600, sexm = 290, sexx = 9), ~sex), "empty_level", "\"x\" (9 population units)")
  expect_input_error(totals_from(list(sex = c(f = 1, m = 2, x = 9)), ~sex), "empty_level", "\"x\"")
})

test_that("totals can't hide a first category in which nobody responded", {
  sample <- input_sample()
  sample <- sample[sample$region != "South East", ]
  totals <- colSums(model.matrix(~region, input_frame()))
  expect_input_error(totals_from(totals, ~region, sample = sample), "totals", "nobody responded")
})

test_that("totals go with fixed terms only", {
  for (formula in c(~ poly(x, 2), ~ scale(x), ~ splines::ns(x, 2), ~ cut(x, 3), ~ I(x - mean(x)))) {
    expect_input_error(totals_from(colSums(model.matrix(formula, input_frame())), formula), "basis", "as a frame")
  }
  fixed <- c(~ poly(x, 2, raw = TRUE), ~ log(x), ~ cut(x, c(0, 9, 50)), ~ relevel(factor(sex), "m"), ~ scale(x, 1, 2),
             ~ splines::ns(x, knots = 20, Boundary.knots = c(0, 50)))
  for (formula in fixed) {
    expected <- colSums(model.matrix(formula, input_frame()))
    expect_equal(totals_from(expected, formula), expected)
  }
})
