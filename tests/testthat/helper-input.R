# A small population with every common type of column, and a sample of it in which `y` is missing for nonrespondents.
input_frame <- function(size = 600) {
  regions <- c("South East", "North", "Z\u00fcrich")
  withr::with_seed(1, data.frame(
    x = round(stats::runif(size, 1, 50), 2), z = round(stats::rnorm(size), 3), count = sample(0:9, size, TRUE),
    region = factor(sample(regions, size, TRUE), regions),
    sex = sample(c("f", "m"), size, TRUE), urban = stats::runif(size) < 0.5
  ))
}

input_sample <- function(frame = input_frame(), size = 120) {
  sample <- frame[seq_len(size), ]
  sample$y <- round(10 + 2 * sample$x + 5 * as.integer(sample$region) + 8 * sin(seq_len(size)), 2)
  sample$y[seq_len(size) %% 4 == 0] <- NA
  sample
}

encoder_for <- function(formula, data = input_sample(), kind = "matrix", needed = TRUE) {
  new_encoder(formula, data, kind, !is.na(data$y), needed, "formula_y", exclude = "y")
}

dense_encoding <- function(encoding) unname(as.matrix(as_sparse_matrix(encoding)))

plain_matrix <- function(x) matrix(as.double(x), nrow(x))

# The message is matched as one line, however cli wraps it.
expect_input_error <- function(code, cause, ...) {
  error <- testthat::expect_error(code, class = paste0("qma_error_", cause))
  for (text in c(...)) testthat::expect_match(gsub("\\s+", " ", conditionMessage(error)), text, fixed = TRUE)
}
