test_that("matrices equal model.matrix(), in the sample and in the frame", {
  sample <- input_sample()
  frame <- input_frame()
  formulas <- c(
    ~1, ~ x + region, ~ 0 + x + sex + region, ~ region * sex * x, ~ region:sex, ~ region / x, ~ 0 + x:urban + sex,
    ~ poly(x, 2):region + log(x), ~ sex * poly(x, 2) * poly(z, 2), ~ poly(x, z, degree = 2), ~ splines::ns(x, 3),
    ~ scale(x) + factor(count > 4) + I(z > 0), ~ cut(x, c(0, 10, 30, 50)), ~ (x + z + urban)^2 - z:urban,
    ~ relevel(factor(sex), "m"), ~ factor(sex, labels = c("female", "male")), ~ interaction(sex, urban)
  )
  for (formula in formulas) {
    encoder <- encoder_for(formula)
    model <- model.frame(formula, sample)
    expected <- model.matrix(terms(model), model.frame(terms(model), frame, xlev = .getXlevels(terms(model), model)))
    expect_identical(encoder$names, colnames(expected))
    expect_length(encoder$descriptions, ncol(expected))
    expect_equal(dense_encoding(encoder$sample), plain_matrix(model.matrix(formula, sample)))
    expect_equal(dense_encoding(encode(encoder, frame)), plain_matrix(expected))
    expect_equal(dense_encoding(encode(encoder, frame[500, ])), plain_matrix(expected[500, , drop = FALSE]))
  }
})

test_that("random formulas equal model.matrix(), and a row's columns rise from slot to slot", {
  withr::local_seed(2)
  sample <- input_sample(size = 400)
  variables <- c("x", "poly(z, 2)", "region", "sex", "urban")
  for (case in 1:40) {
    terms <- replicate(sample(4, 1), paste(sample(variables, sample(3, 1)), collapse = sample(c(":", "*"), 1)))
    formula <- reformulate(terms, intercept = runif(1) < 0.6)
    encoding <- encoder_for(formula, sample)$sample
    expect_equal(dense_encoding(encoding), plain_matrix(model.matrix(formula, sample)))
    index <- vapply(encoding$index, rep_len, integer(400), 400)
    expect_false(any(apply(index, 1, function(row) is.unsorted(row[row > 0], strictly = TRUE))))
  }
})

test_that("terms that learn from the sample are carried over to the frame, or refused", {
  x <- input_sample()$x
  frame <- data.frame(x = c(-5, 20, 99), sex = "m")
  last_column <- function(formula) {
    values <- dense_encoding(encode(encoder_for(formula), frame))
    values[, ncol(values)]
  }
  expect_equal(last_column(~ I(x - mean(x))), frame$x - mean(x))
  expect_equal(last_column(~ I(scale(x)^2)), (frame$x - mean(x))^2 / var(x))
  expect_equal(last_column(~ pmin(x, quantile(x, 0.9))), pmin(frame$x, unname(quantile(x, 0.9))))
  expect_equal(last_column(~ cut(x, 3)), c(0, 0, 1))
  expect_equal(last_column(~ I(x > median(x))), as.double(frame$x > median(x)))
  expect_equal(last_column(~ as.integer(factor(sex))), c(2, 2, 2))
  for (formula in c(~ rank(x), ~ cumsum(x), ~ ave(x, sex), ~ seq_along(x), ~ I(x * c(1, 2)))) {
    expect_input_error(encoder_for(formula), "basis", "depends on the other rows")
  }
})

test_that("the workspace gives settings, never columns", {
  degree <- 2
  breaks <- c(0, 25, 50)
  income <- seq_len(120)
  elsewhere <- input_sample()
  encoder <- encoder_for(~ poly(x, degree) + cut(x, breaks) + I(z * pi))
  degree <- 3
  expect_identical(encoder$columns, c("x", "z"))
  expect_equal(encode(encoder, input_sample()), encoder$sample)
  for (formula in c(~income, ~ log(income), ~ I(x * income), ~degree, ~ elsewhere$x, ~ I(x * breaks), ~ log(t))) {
    expect_input_error(encoder_for(formula), "missing_column", "workspace")
  }
  x <- input_frame()$x
  expect_input_error(encode(encoder, input_frame()["z"]), "missing_column", "`x`", "`population`")
  expect_input_error(encoder_for(~Region), "missing_column", "Did you mean `region`?")
})

test_that("a dot takes the other columns, and faulty formulas are explained", {
  expect_identical(encoder_for(z ~ . - count)$columns, c("x", "region", "sex", "urban"))
  expect_input_error(encoder_for("y ~ x"), "formula", "must be a formula")
  expect_input_error(encoder_for(~ x + "z"), "formula", "without quotes")
  expect_input_error(encoder_for(~ offset(x)), "formula", "offset")
  expect_input_error(encoder_for(~ no_such_function(x)), "formula", "no_such_function(x)")
  expect_input_error(encoder_for(~ mean(x)), "formula", "one value for each row")
  expect_input_error(encoder_for(~x, cbind(input_sample(), x = 1)), "duplicate_column", "`x`")
})

test_that("unknown predictors are refused where needed, and flagged elsewhere", {
  sample <- input_sample()
  sample$x[c(4, 8)] <- c(NA, Inf)
  sample$sex[12] <- "other"
  for (formula in c(~x, ~ poly(x, 2), ~ I(x - mean(x)))) {
    expect_input_error(encoder_for(formula, sample), "missing_values", "2 sampled units (rows 4, 8)")
  }
  encoder <- encoder_for(~ poly(x, 2) + sex, sample, needed = FALSE)
  expect_identical(which(encoder$unknown), c(4L, 8L, 12L))
  expect_equal(dense_encoding(encoder$sample)[-c(4, 8, 12), 2:3], plain_matrix(poly(sample$x[-c(4, 8)], 2)[-10, ]))
  expect_true(all(is.finite(dense_encoding(encoder$sample))))
  expect_false(any(encoder_for(~ ifelse(is.finite(x), x, 0), sample)$unknown))
  expect_input_error(encoder_for(~ log(count)), "missing_values", "`log(count)`")
  frame <- input_frame()
  frame$x[300] <- NA
  frame$sex[301] <- " "
  expect_input_error(encode(encoder_for(~ poly(x, 2)), frame), "missing_values", "1 population unit (row 300)")
  expect_input_error(encode(encoder_for(~sex), frame), "missing_values", "row 301")
})

test_that("a category or a combination with no respondent is named with its count", {
  sample <- input_sample()
  frame <- input_frame()
  frame$sex[1:3] <- "{x}"
  for (kind in c("matrix", "features", "cells")) {
    expect_input_error(encode(encoder_for(~sex, kind = kind), frame), "empty_level", "`sex` is \"{x}\" (3 population")
  }
  silent <- sample$region == "North" & sample$sex == "m"
  sample$y[silent] <- NA
  text <- sprintf("`region` is \"North\" and `sex` is \"m\" (%d sampled units)", sum(silent))
  expect_input_error(encoder_for(~ region * sex, sample), "empty_level", text)
  expect_input_error(encoder_for(~ region + sex, sample, "cells"), "empty_level", text)
  expect_identical(encoder_for(~ region + sex, sample, "cells", needed = FALSE)$unknown, silent)
  sample$y[sample$region == "North"] <- NA
  expect_input_error(encoder_for(~region, sample), "empty_level", "\"North\"", "`formula_y`")
})

test_that("features, cells and clean frames hold the data's values", {
  sample <- input_sample()
  features <- encoder_for(~ region + x + urban + poly(z, 2), kind = "features")
  expect_identical(features$names, c("x", "urban", "poly(z, 2)1", "poly(z, 2)2", "region"))
  expect_identical(features$sample$numeric[1:2], list(x = sample$x, urban = as.double(sample$urban)))
  expect_identical(features$sample[c("codes", "levels")],
                   list(codes = list(region = as.integer(sample$region)), levels = 3L))
  expect_identical(features$levels, list(region = levels(sample$region)))
  expect_length(encoder_for(~1, kind = "features")$sample$numeric, 0)
  cells <- encoder_for(~ region + sex, kind = "cells")
  expect_identical(cells$sample$index, list(as.integer(interaction(sample$region, sample$sex))))
  expect_identical(cells$names, colnames(model.matrix(~ 0 + region:sex, sample)))
  expect_identical(encoder_for(~count, kind = "cells")$names, paste0("count", 0:9))
  expect_identical(
    clean_frame(encoder_for(~ region + log(x)), data.frame(other = 1, x = 2L, region = "North")),
    data.frame(region = factor("North", levels(sample$region)), x = 2)
  )
})

test_that("requests past a limit are refused", {
  data <- data.frame(y = 1, id = paste0("unit", 1:3000), a = factor(1:100), b = factor(rep(1:100, each = 30)))
  expect_input_error(encoder_for(~id, data), "limit", "3,000 levels", "2,000", "`id` an identifier")
  expect_input_error(encoder_for(~ a * b, data), "limit", "10,000 columns")
  expect_input_error(encoder_for(~ a + b, data, "cells"), "limit", "3,000 columns")
  expect_input_error(encoder_for(~ .^4, data.frame(y = 1, diag(60))), "limit", "interactions")
  expect_input_error(read_domains(~id, data.frame(id = 1:20001), rep(TRUE, 20001), read_population(NULL)), "limit")
  expect_input_error(encoder_for(~id, data.frame(y = 1, id = paste0("unit", 1:30000))), "limit", "30,000 levels")
  expect_identical(check_limit(20000, "trees", "Grow fewer."), 20000)
  expect_input_error(check_limit(20001, "trees", "Grow fewer."), "limit", "20,001 trees", "Grow fewer.")
})

test_that("read_numeric() gives one checked column", {
  data <- data.frame(p = c(0.5, NA, 1), text = c("0,5", "0,2", "1"), kind = c("a", "b", "c"))
  expect_identical(read_numeric(~ 1 / p, data, "p", c(TRUE, FALSE, TRUE)), c(2, 0, 1))
  expect_input_error(read_numeric(~p, data, "p"), "missing_values", "row 2")
  expect_input_error(read_numeric(~text, data, "p"), "numbers_as_text")
  expect_input_error(read_numeric(~kind, data, "p"), "column_type")
  expect_input_error(read_numeric(~ p + kind, data, "p"), "formula")
})
