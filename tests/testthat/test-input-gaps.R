with_gaps <- function(data) {
  data$x1[data$cluster %% 7 == 0] <- NA
  data$g[data$cluster %% 9 == 0] <- NA
  data
}
by_hand <- function(data, fill) {
  data$x1_missing <- as.double(is.na(data$x1))
  data$x1[is.na(data$x1)] <- fill
  data$g <- factor(ifelse(is.na(data$g), "(missing)", as.character(data$g)), c("a", "b", "c", "(missing)"))
  data
}
sample <- with_gaps(toy_sample)
frame <- with_gaps(toy_population)
indicate <- seeded(missing_predictors = "indicate")
figures <- function(...) as.data.frame(suppressMessages(toy_fit(...)))

test_that("gaps give what an indicator and a category made by hand give", {
  fill <- mean(sample$x1, na.rm = TRUE)
  for (working in list("linear", "knn", working_forest(10), working_custom(lm, predict, 2))) {
    expect_equal(figures(y ~ x1 + g, ~ x1 + g, toy_design(sample), working, population = frame, control = indicate),
                 figures(y ~ x1 + x1_missing + g, ~ x1 + x1_missing + g, toy_design(by_hand(sample, fill)), working,
                         population = by_hand(frame, fill)), tolerance = 1e-6)
  }
  expect_equal(figures(y ~ x1 * area, ~g, toy_design(sample), response = "classes", control = indicate),
               figures(y ~ (x1 + x1_missing) * area, ~g, toy_design(by_hand(sample, -5)), response = "classes"))
  totals <- list(x1 = sum(frame$x1, na.rm = TRUE), `x1(missing)` = sum(is.na(frame$x1)), xtabs(~g, frame, addNA = TRUE))
  expect_equal(figures(y ~ x1 + g, ~x2, toy_design(sample), population = totals, control = indicate),
               figures(y ~ x1 + g, ~x2, toy_design(sample), population = frame, control = indicate))
})

test_that("outcomes with their own respondents get what they would get alone", {
  sample$few <- replace(sample$whole, is.na(sample$x1) & seq_len(140) %% 2 == 0, NA)
  alone <- function(formula) figures(formula, ~x2, toy_design(sample), control = indicate)$estimate
  expect_close(alone(y + few ~ x1 + g), c(alone(y ~ x1 + g), alone(few ~ x1 + g)))
})

test_that("each count is given once, over all blocks of a frame", {
  said <- capture_messages(toy_fit(y ~ x1, ~x1, toy_design(sample), population = frame, control = indicate))
  expect_length(said, 2)
  expect_match(said[1], sprintf("`x1` is missing for %d sampled units", sum(is.na(sample$x1))))
  encoder <- suppressMessages(new_encoder(~x1, with_gap_rule(sample, indicate), "matrix", TRUE, TRUE, "formula_y"))
  expect_message(population_totals(replace(read_population(frame), "block_rows", 250), encoder), "80 population units")
})

test_that("gaps that no respondent has are filled if they are few, and refused if not", {
  fit <- function(x1, ...) {
    frame <- replace(toy_population, "x1", list(x1))
    qma_total(y ~ x1, ~x2, toy_design(), working_linear("design"), population = frame, ...)
  }
  x1 <- toy_population$x1
  expect_warning(filled <- fit(replace(x1, 1:6, NA), control = indicate), "6 population units",
                 class = "qma_warning_filled_predictors")
  expect_close(coef(filled), coef(fit(replace(x1, 1:6, mean(toy_sample$x1)))))
  expect_input_error(fit(replace(x1, 1:60, NA), control = indicate), "missing_values", "for no respondent")
  expect_input_error(fit(replace(x1, 1, Inf), control = indicate), "missing_values", "infinite")
  expect_input_error(fit(replace(x1, 1, NA)), "missing_values", "missing_predictors")
})
