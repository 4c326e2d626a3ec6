# Files written and read back as analysts do, through the whole estimator.

file_frame <- function() {
  frame <- input_frame()
  frame$region <- as.character(frame$region)
  frame
}

file_sample <- function() {
  sample <- input_sample()
  sample$region <- as.character(sample$region)
  sample$answered <- ifelse(is.na(sample$y), "no", "yes")
  sample
}

file_estimate <- function(sample = file_sample(), frame = file_frame()) {
  design <- survey::svydesign(~1, weights = rep(5, nrow(sample)), data = sample)
  fit <- suppressMessages(qma_total(y ~ x + region + sex + urban, answered ~ z + sex, design, population = frame))
  unname(c(coef(fit), survey::SE(fit)))
}

through_csv <- function(data, edit = identity, write = utils::write.csv, read = utils::read.csv, encoding = "UTF-8") {
  path <- withr::local_tempfile(fileext = ".csv")
  write(data, path, row.names = FALSE, quote = FALSE, na = "", fileEncoding = "UTF-8")
  lines <- edit(readLines(path, encoding = "UTF-8"))
  writeLines(iconv(lines, "UTF-8", encoding), path, useBytes = TRUE)
  read(path)
}

test_that("CSV files and their usual variants give the same estimate", {
  skip_if_not(l10n_info()$`UTF-8`)
  expected <- file_estimate()
  variants <- list(
    list(),
    list(write = utils::write.csv2, read = utils::read.csv2),
    list(read = function(path) utils::read.csv(path, stringsAsFactors = TRUE)),
    list(encoding = "latin1", read = function(path) utils::read.csv(path, encoding = "latin1")),
    list(encoding = "CP1252"),
    list(edit = function(lines) c(paste0(lines, "\r"), "", "")),
    list(edit = function(lines) gsub("TRUE", " true", gsub("FALSE", "false", gsub("yes", "YES ", lines)))),
    list(edit = function(lines) gsub("\u00fc", "u\u0308", lines))
  )
  for (variant in variants) {
    expect_equal(file_estimate(sample = do.call(through_csv, c(list(file_sample()), variant))), expected)
    expect_equal(file_estimate(frame = do.call(through_csv, c(list(file_frame()), variant))), expected)
  }
})

test_that("CSV files that were misread give a message that names the cause", {
  skip_if_not(l10n_info()$`UTF-8`)
  expect_refused <- function(in_sample, in_frame, text, ...) {
    expect_input_error(file_estimate(sample = through_csv(file_sample(), ...)), in_sample, text)
    expect_input_error(file_estimate(frame = through_csv(file_frame(), ...)), in_frame, text)
  }
  in_rows <- function(from, to) function(lines) c(lines[1], sub(from, to, lines[2:20]), lines[-(1:20)])
  expect_refused("numbers_as_text", "column_type", "text", write = utils::write.csv2,
                 read = function(path) utils::read.csv(path, sep = ";"))
  expect_refused("numbers_as_text", "column_type", "\".\"", edit = in_rows("^[^,]*", "."))
  expect_refused("missing_column", "missing_column", "separator", edit = function(lines) gsub(",", ";", lines))
  expect_refused("missing_column", "missing_column", "Did you mean",
                 edit = function(lines) c(toupper(lines[1]), lines[-1]))
  expect_refused("level_spelling", "level_spelling", "\"NORTH\"", edit = in_rows("North", "NORTH"))
  expect_refused("level_spelling", "level_spelling", "\"North \"", edit = in_rows("North", "North "))
  expect_refused("indicator", "missing_values", "(row 1)",
                 edit = function(lines) append(lines, gsub("[^,]", "", lines[1]), 1))
})

test_that("SPSS and Stata files give the same estimate", {
  skip_if_not_installed("haven")
  expected <- file_estimate()
  through <- function(data, write, read, ...) {
    path <- withr::local_tempfile()
    write(data, path)
    read(path, ...)
  }
  coded <- function(data, regions) {
    data$region <- haven::labelled(match(data$region, regions), stats::setNames(seq_along(regions), regions))
    data
  }
  sample <- coded(file_sample(), unique(file_frame()$region))
  frame <- coded(file_frame(), rev(unique(file_frame()$region)))
  # The missing code must do its work alone for the first nonrespondent, who is marked as responding.
  sample$answered <- haven::labelled(replace(ifelse(is.na(sample$y), 2, 1), 4, 1), c(Yes = 1, No = 2))
  y <- sample$y

  sample$y <- haven::labelled_spss(replace(y, is.na(y), 999), c(Refused = 999), na_values = 999)
  for (user_na in c(FALSE, TRUE)) {
    spss <- through(sample, haven::write_sav, haven::read_sav, user_na = user_na)
    expect_equal(file_estimate(spss, through(frame, haven::write_sav, haven::read_sav)), expected)
    expect_equal(file_estimate(spss), expected)
  }
  sample$y <- haven::labelled(replace(y, is.na(y), haven::tagged_na("r")), c(Refused = haven::tagged_na("r")))
  stata <- through(sample, haven::write_dta, haven::read_dta)
  expect_equal(file_estimate(stata, through(frame, haven::write_dta, haven::read_dta)), expected)
  expect_equal(file_estimate(frame = through(frame, haven::write_dta, haven::read_dta)), expected)
})
