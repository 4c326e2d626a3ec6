domains_for <- function(by, sample = input_sample(), population = NULL) {
  read_domains(by, sample, !is.na(sample$y), read_population(population))
}

test_that("domains come in the order of svyby()", {
  sample <- input_sample()
  design <- survey::svydesign(~1, weights = rep(1, 120), data = sample)
  for (by in c(~region, ~ sex + region, ~ count + urban, ~ cut(x, 3))) {
    expected <- survey::svyby(~z, by, design, survey::svytotal)
    domains <- domains_for(by)
    expect_identical(domains$labels, rownames(expected))
    expect_equal(domains$table, as.data.frame(expected)[names(domains$table)], ignore_attr = "row.names")
    expect_equal(c(rowsum(sample$z, domains$codes)), expected$z)
    expect_identical(domains$known, "sample")
  }
  expect_null(domains_for(NULL))
  expect_input_error(domains_for("region"), "formula", "`by`")
})

test_that("the frame adds its own domains, and NA comes last", {
  frame <- input_frame()
  frame$sex[c(1, 4, 500)] <- c(NA, NA, "a")
  frame$count[600] <- -1
  domains <- domains_for(~sex, input_sample(frame), frame)
  expect_identical(domains$known, "frame")
  expect_identical(domains$table, data.frame(sex = c("a", "f", "m", NA)))
  expect_identical(frame_domains(domains, frame)$codes, match(frame$sex, domains$table$sex))
  expect_identical(domains$codes, frame_domains(domains, frame)$codes[1:120])
  expect_identical(domains_for(~ factor(count), population = frame)$labels, as.character(-1:9))
  expect_identical(domains_for(~sex, population = frame["x"])$known, "sample")
  expect_identical(domains_for(~sex, population = list(N = 600))$known, "sample")
})

test_that("a variable from the questionnaire is known for respondents only", {
  sample <- input_sample()
  sample$sex[is.na(sample$y)] <- NA
  domains <- domains_for(~ sex + urban, sample, input_frame())
  expect_identical(domains$known, "respondents")
  expect_identical(is.na(domains$codes), is.na(sample$y))
  expect_false(anyNA(domains$table))
  sample$sex[c(1, 4)] <- c(NA, "f")
  expect_identical(domains_for(~sex, sample)[c("known", "labels")],
                   list(known = "respondents", labels = c("f", "m", "NA")))
})

test_that("domains that the frame codes differently are not used silently", {
  frame <- input_frame()
  expect_input_error(domains_for(~sex, population = transform(frame, sex = toupper(sex))), "level_spelling")
  expect_input_error(domains_for(~sex, population = transform(frame, sex = 1)), "column_type")
  expect_warning(domains <- domains_for(~sex, population = transform(frame, sex = "f")), class = "qma_warning_domains")
  expect_identical(domains$known, "sample")
})
