frame_matrix <- function(formula, sample, frame) dense_encoding(encode(encoder_for(formula, sample), frame))

test_that("tibbles and data.tables are read as data frames", {
  skip_if_not_installed("tibble")
  skip_if_not_installed("data.table")
  expected <- colSums(model.matrix(~ x + region, input_frame()))
  for (convert in c(tibble::as_tibble, data.table::as.data.table)) {
    population <- read_population(convert(input_frame()))
    population$block_rows <- 250
    expect_equal(population_totals(population, encoder_for(~ x + region, convert(input_sample()))), expected)
  }
})

test_that("integers don't overflow, and dates, times and durations are numbers", {
  skip_if_not_installed("bit64")
  data <- data.frame(y = 1:3, big = .Machine$integer.max, long = bit64::as.integer64(rep(5e9, 3)),
                     day = as.Date("2020-01-01") + 0:2, wait = as.difftime(1:3, units = "hours"))
  data$time <- as.POSIXlt("1970-01-02", tz = "UTC")
  encoder <- encoder_for(~ 0 + big + I(big * big) + long + day + wait + time, data)
  units(data$wait) <- "mins"
  data$day <- format(data$day)
  expect_identical(unname(population_totals(read_population(data), encoder)),
                   3 * c(2^31 - 1, (2^31 - 1)^2, 5e9, 18263, 2, 86400))
  data$day <- "01/02/2020"
  expect_input_error(encode(encoder, data), "column_type", "`day` is a date in the sample")
  data$items <- list(1, 2, 3)
  expect_input_error(encoder_for(~items, data), "column_type", "`items`")
})

test_that("levels are matched by label, in any order or encoding", {
  skip_if_not_installed("utf8")
  sample <- input_sample()
  text <- as.character(input_frame()$region)
  latin <- iconv(text, "UTF-8", "latin1")
  variants <- list(text, factor(text, c("unused", rev(unique(text)))), latin, `Encoding<-`(latin, "unknown"),
                   factor(latin), sub("\u00fc", "u\u0308", text), ordered(text))
  for (formula in c(~region, ~ as.integer(region))) {
    expected <- plain_matrix(model.matrix(formula, input_frame()))
    for (region in variants) expect_equal(frame_matrix(formula, sample, data.frame(region)), expected)
  }
  sample$region <- ordered(sample$region, c("unused", levels(sample$region)))
  sample$constant <- "same"
  expect_identical(encoder_for(~ region + constant, sample)$names, c("(Intercept)", "regionNorth", "regionZ\u00fcrich"))
})

test_that("logical values are read from text and from 0 and 1", {
  for (urban in list(c("true", " FALSE"), c(1, 0))) {
    expect_identical(frame_matrix(~urban, input_sample(), data.frame(urban))[, 2], c(1, 0))
  }
  outcome <- read_outcomes(y ~ 1, ~1, data.frame(y = c("True", "false", "")))[[1]]
  expect_identical(outcome$values, cbind(yTRUE = c(1, 0, 0)))
})

test_that("odd names and levels stay text", {
  data <- data.frame(y = 1:8, `a {b}` = c("500+", "a:b", "95%", "{stop()}"), `co't, "net"` = 1:8, check.names = FALSE)
  formula <- ~ `a {b}` + `co't, "net"`
  encoder <- encoder_for(formula, data)
  expected <- colSums(model.matrix(formula, data))
  expect_identical(encoder$names, names(expected))
  expect_equal(population_totals(read_population(rev(expected)), encoder), expected)
  totals <- list(N = 8, `a {b}` = table(data[[2]]), `co't, "net"` = 36)
  expect_equal(population_totals(read_population(totals), encoder), expected)
  expect_input_error(population_totals(read_population(c(N = 8)), encoder), "totals", "a:b", "95%")
  data[1, 2] <- "%s {.x}"
  expect_input_error(encode(encoder, data), "empty_level", "`a {b}` is \"%s {.x}\"")
})

test_that("numbers read as text are refused, and codes are not", {
  with_x <- function(x) data.frame(y = 1, x = rep(x, 3))
  numbers <- list(c("1,5", "2"), c("1 200", "900"), c("1", ".", "2"), c("1.5", ""), c("$5", "$7"), c("5%", "7%"),
                  as.character(1:200 * 7), factor(paste0(1:50, ",5")))
  for (x in numbers) expect_input_error(encoder_for(~x, with_x(x)), "numbers_as_text", "`x`", "factor(x)")
  expect_input_error(encoder_for(~ I(x > 5), with_x(c("1,5", "20"))), "numbers_as_text")
  expect_input_error(read_outcomes(x ~ 1, ~1, with_x(c("10", "", "12"))), "numbers_as_text")
  codes <- list(c("1", "2"), sprintf("%02d", 1:50), as.character(1:50), c("0-9", "10-19", "500+"), factor(c(0.5, 1.5)))
  for (x in codes) expect_length(encoder_for(~x, with_x(x))$names, length(x))
  expect_length(encoder_for(~ factor(x), with_x(c("47.11", "47.19")))$names, 2)
})

test_that("spellings that differ by case or spaces, and other types, are refused", {
  frame <- input_frame()
  frame$sex[frame$sex == "f"] <- "F "
  for (formula in c(~sex, ~ I(sex == "f"))) {
    expect_input_error(encode(encoder_for(formula), frame), "level_spelling", "\"F \" and \"f\"")
  }
  sample <- input_sample()
  sample$sex[1:2] <- "M"
  expect_input_error(encoder_for(~sex, sample), "level_spelling", "\"M\"")
  expect_length(encoder_for(~ tolower(sex), sample)$names, 2)
  expect_warning(encoder_for(~sex, transform(sample, sex = factor(sex))), class = "qma_warning_level_spelling")
  expect_input_error(encode(encoder_for(~region), data.frame(region = 1:3)), "column_type", "a number in `population`")
  expect_input_error(encode(encoder_for(~x), data.frame(x = "1,5")), "column_type", "\"1,5\"")
  expect_input_error(encode(encoder_for(~x), data.frame(x = NA)), "missing_values")
})

test_that("labelled columns are categories or numbers, and missing codes are missing", {
  skip_if_not_installed("haven")
  data <- data.frame(y = 1:6)
  data$sex <- haven::labelled_spss(c(1, 2, 1, 2, 1, 2), c(Male = 1, Female = 2, Refused = 9), na_values = 9)
  data$age <- haven::labelled_spss(c(20, 30, 40, 50, 60, 90), c(`90 or more` = 90), na_range = c(98, Inf))
  expect_message(by_sex <- encoder_for(~sex, data), "as categories", class = "qma_message_labelled")
  expect_message(by_age <- encoder_for(~age, data), "(?s)as a number.*90 or more", perl = TRUE,
                 class = "qma_message_labelled")
  expect_identical(by_sex$names, c("(Intercept)", "sexFemale"))
  for (sex in list(c(2, 1), c("Female", "Male"), haven::labelled(c(0, 1), c(Female = 0, Male = 1)))) {
    expect_identical(dense_encoding(encode(by_sex, list2DF(list(sex = sex))))[, 2], c(1, 0))
  }
  expect_input_error(encode(by_sex, data.frame(sex = c(1, 9))), "missing_values", "row 2")
  expect_input_error(encode(by_sex, data.frame(sex = c(1, 3))), "empty_level", "\"3\"")
  expect_input_error(encode(by_age, data.frame(age = 99)), "missing_values")
  for (formula in c(~ I(sex == 2), ~ I(sex == "Female"), ~ factor(sex), ~ haven::as_factor(sex), ~ I(sex - 1))) {
    expect_identical(dense_encoding(encoder_for(formula, data)$sample)[, 2], rep(c(0, 1), 3))
  }
  swapped <- list2DF(list(sex = haven::labelled(c(1, 2), c(Female = 1, Male = 2))))
  expect_input_error(encode(encoder_for(~ factor(sex), data), swapped), "column_type", "other codes", "\"Female\"")
  data$income <- haven::labelled_spss(c(5, 99, 7, haven::tagged_na("a"), 1, 2), c(Refused = 99), na_values = 99)
  income <- read_outcomes(income ~ 1, ~1, take_rows(data, 1:4))[[1]]
  expect_identical(c(income$values), c(5, 0, 7, 0))
  expect_identical(income$responded, c(TRUE, FALSE, TRUE, FALSE))
  data$twice <- haven::labelled(rep(1:3, 2), c(None = 1, Other = 2, Other = 3))
  expect_identical(suppressMessages(encoder_for(~twice, data))$names[-1], c("twiceOther [2]", "twiceOther [3]"))
})
