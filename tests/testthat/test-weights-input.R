weighted <- weigh(field_steps())
answered <- weigh(field_steps()[1:3])

altered <- function(...) {
  columns <- lapply(rlang::enquos(...), rlang::eval_tidy, field)
  field_design(replace(field, names(columns), columns))
}

# The message must have each of the `parts`.
expect_refusal <- function(code, cause, ...) {
  error <- expect_error(code, class = paste0("qma_error_", cause))
  for (part in c(...)) expect_match(gsub("\\s+", " ", conditionMessage(error)), part, fixed = TRUE)
  invisible(error)
}

test_that("a variable or an indicator that varies within a unit is refused", {
  expect_refusal(weigh(adjust_response(opened ~ age, unit = ~address)), "varies_within_unit",
                 "Step 1", "`age` varies", "without `unit`")
  expect_refusal(weigh(field_steps()[1], adjust_response(answered ~ rent, unit = ~address)), "varies_within_unit",
                 "Step 2", "`answered` varies")
  expect_refusal(weigh(field_steps(unit = ~address, unit_formula = ~sex, unit_population = resident_homes)),
                 "varies_within_unit", "Step 4", "`sex` varies", "in `formula`")
})

test_that("a respondent who had already left is refused", {
  row <- which(field$eligible & !field$opened)[1]
  expect_refusal(weigh(field_steps(), design = altered(answered = replace(answered, row, TRUE))), "already_left",
                 "Step 3", "`answered`", paste0("(row ", row, ")"), "from step 2", "Correct one")
})

test_that("only the rows in play need a step's variables", {
  expect_refusal(weigh(field_steps(), design = altered(age = replace(age, which(opened)[1], NA))), "missing_values",
                 "Step 3", "`age` in `formula`", "Fill in")
  design <- altered(age = ifelse(opened, age, NA), answered = ifelse(opened, answered, NA),
                    size = ifelse(eligible, size, NA))
  expect_identical(weights(weigh(field_steps(), design = design)), weights(weighted))
})

test_that("a class with no respondent is refused", {
  design <- altered(g = ifelse(is.na(eligible) & rent > 2.8, "{dear}", "other"))
  for (model in c("calibration", "classes", "mle")) {
    expect_refusal(weigh(adjust_response(opened ~ g, model), design = design), "empty_level",
                   "Step 1", "`g` is \"{dear}\"", "Merge")
  }
  expect_refusal(weigh(adjust_eligibility(eligible ~ g), design = design), "empty_level", "No status is known")
  expect_refusal(weigh(adjust_response(opened ~ rent, response_score_classes(classes = 500))), "empty_level",
                 "Step 1", "fewer `classes`")
  wider <- transform(residents, region = replace(as.character(region), 1:9, "isle"))
  expect_refusal(weigh(field_steps(population = wider)), "empty_level", "Step 4", "`region` is \"isle\"", "Merge")
})

test_that("totals of people and of households that contradict each other are refused", {
  step <- adjust_calibration(~sex, residents, unit = ~address, unit_formula = ~ factor(size),
                             unit_population = resident_homes[-(1:50), ])
  expect_refusal(weigh(field_steps()[1:2], step), "contradictory_totals", "Step 3", "`factor(size)`", "agree")
})

test_that("bounds and limits that can't be met come with ones that can", {
  cases <- list(list(bounds = c(0.99, 1.01)), list(link = "linear", bounds = c(0.99, 1.01)), list(limits = c(1, 6)),
                list(link = "logit", bounds = c(1.1, 2)), list(link = "logit", bounds = c(0.5, 2), limits = c(5, 9)),
                list(bounds = c(0.9, 1.1), limits = c(1, 6), unit = ~address), list(limits = c(9, Inf)))
  for (case in cases) {
    calibrate <- function(arguments) qma_weights(answered, do.call(field_steps, arguments)[[4]])
    error <- expect_refusal(calibrate(case), "calibration", "Step 4", "would meet them")
    message <- gsub("\\s+", " ", conditionMessage(error))
    offered <- eval(str2lang(sub(".*`([^`]*)` would meet them.*", "list(\\1)", message)))
    w <- weights(calibrate(utils::modifyList(case, offered)))
    expect_close(colSums(w * columns_of(~ region + sex + age)), totals_of(~ region + sex + age))
  }
})

test_that("a response step that can't be calibrated offers models that can", {
  step <- function(...) weigh(adjust_response(opened ~ rent + size, response_calibration(...)))
  expect_refusal(step(bounds = c(1, 1.1)), "calibration", "Step 1", "`response = response_calibration(\"logistic\")`")
  expect_refusal(weigh(field_steps()[1], adjust_response(opened ~ rent + size,
                                                         response_calibration("raking", instruments = ~ level + size))),
                 "calibration", "These `instruments` would meet them with `link = \"linear\"`",
                 "`response = response_calibration(\"raking\")`")
})

test_that("weights that vanish or turn negative are reported", {
  design <- altered(age = replace(age, which(answered)[1:2], NA))
  suppressWarnings(classes = "qma_warning_population_totals", {
    expect_warning(suppressMessages(weigh(adjust_calibration(~age, addresses), design = design,
                                          control = one_thread(missing_predictors = "indicate"))),
                   "Step 1: 2 rows", class = "qma_warning_vanished_weights")
  })
  step <- adjust_calibration(~age, c(`(Intercept)` = 4400, age = 4400 * 70), "linear")
  suppressWarnings(classes = "qma_warning_population_totals", {
    expect_warning(negative <- qma_weights(answered, step), class = "qma_warning_negative_weights")
  })
  expect_refusal(weighted_total(negative), "design_weights", "step 4", "raking")
})

test_that("units that the design doesn't keep together are reported", {
  design <- altered(number = address %% 1200)
  expect_warning(weigh(adjust_calibration(~sex, addresses, unit = ~number), design = design), "Step 1.*`number`",
                 class = "qma_warning_split_units")
  step <- adjust_response(opened ~ rent, unit = ~address)
  expect_warning(weigh(step, design = survey::svydesign(~1, weights = ~d, data = field)),
                 class = "qma_warning_split_units")
  expect_silent(weigh(step, design = census_design(field)))
})

test_that("identifiers of any kind give the same units", {
  by_unit <- function(unit, ...) weigh(adjust_response(opened ~ rent, unit = unit), design = altered(...))
  expected <- weights(by_unit(~address, id = 1))
  for (id in list(1e15 + field$address, -field$address / 7, paste0("{", field$address), factor(-field$address))) {
    expect_identical(weights(by_unit(~id, id = id)), expected)
  }
  expect_identical(weights(by_unit(~ area + id, id = address %% 10)), expected)
  expect_refusal(by_unit(~id, id = address %% 10), "varies_within_unit", "area + household")
  expect_refusal(by_unit(~id, id = replace(as.character(address), 1, " ")), "missing_values", "`id` in `unit`")
  expect_refusal(by_unit(~ cbind(area, address), id = 1), "argument", "`unit`")
})

test_that("labelled columns, spaces in names and braces in levels change nothing", {
  skip_if_not_installed("haven")
  rename <- function(data) {
    data[c("home id", "the sex")] <- list(data$address, factor(data$sex, labels = c("{f}", "{m")))
    data$status <- haven::labelled_spss(ifelse(is.na(data$eligible), 9, 2 - data$eligible),
                                        c(Yes = 1, No = 2, Unknown = 9), na_values = 9)
    data
  }
  odd <- weigh(
    adjust_eligibility(status ~ rent, unit = ~`home id`), adjust_response(opened ~ rent + size, unit = ~`home id`),
    adjust_response(answered ~ `the sex` + age), adjust_calibration(~ region + `the sex` + age, rename(residents)),
    design = field_design(rename(field))
  )
  expect_close(weights(odd), weights(weighted))
  expect_identical(as.data.frame(odd)$`home id`, field$address)
  expect_output(print(summary(odd)), "home id")
})

test_that("a step finds columns that its formula doesn't name", {
  expect_refusal(weigh(adjust_response(opened ~ Rent, unit = ~address)), "missing_column", "Did you mean `rent`")
  narrow <- field_design(field[c("address", "region", "d", "opened", "rent")])
  expect_equal(weights(weigh(adjust_response(opened ~ . - address - d), design = narrow)),
               weights(weigh(adjust_response(opened ~ region + rent))))
  totals <- colSums(model.matrix(~region, addresses))
  calibrated <- function(totals) {
    weights(weigh(adjust_calibration(~region, totals), design = altered(region_size = size)))
  }
  expect_equal(calibrated(c(totals, region_size = sum(addresses$size))), calibrated(totals))
})
