test_that("outcomes have the values and names of svytotal()", {
  data <- input_sample()
  data$`net pay` <- data$x
  formula <- ~ x + region + sex + log(x) + `net pay` + factor(count) + urban
  expected <- coef(survey::svytotal(formula, survey::svydesign(~1, weights = rep(1, 120), data = data)))
  outcomes <- read_outcomes(as.formula(call("~", formula[[2]], 1)), ~1, data)
  expect_equal(colSums(do.call(cbind, lapply(outcomes, `[[`, "values"))), expected[names(expected) != "urbanFALSE"])
  expect_identical(vapply(outcomes, `[[`, NA, "share"), c(FALSE, TRUE, TRUE, FALSE, FALSE, TRUE, TRUE))
  expect_identical(outcomes[[2]]$levels, levels(data$region))
})

test_that("each outcome has its own respondents, and denominators come last", {
  data <- data.frame(a = c(1, NA, 3), b = c("u", "v", ""), v = 4:6)
  outcomes <- read_outcomes(cbind(twice = 2 * a, b) ~ 1, ~1, data, ~v)
  expect_identical(vapply(outcomes, `[[`, "", "name"), c("twice", "b", "v"))
  expect_identical(vapply(outcomes, `[[`, NA, "denominator"), c(FALSE, FALSE, TRUE))
  expect_identical(outcomes[[1]]$values, cbind(twice = c(2, 0, 6)))
  expect_identical(outcomes[[2]]$values, cbind(bu = c(1, 0, 0), bv = c(0, 1, 0)))
  expect_identical(outcomes[[2]]$responded, c(TRUE, TRUE, FALSE))
})

who_responded <- function(status, formula = status ~ 1, y = c(1, 2, 3, 4)) {
  read_outcomes(y ~ 1, formula, list2DF(list(y = y, status = status)))[[1]]$responded
}

test_that("the response indicator may be written in the usual ways", {
  skip_if_not_installed("haven")
  expected <- c(TRUE, FALSE, TRUE, FALSE)
  ways <- list(expected, c(1, 0, 1, 0), c("Yes", "NO", "yes ", "no"), factor(c(1, 0, 1, 0)), c("Y", "N", "y", "n"),
               haven::labelled(c(1, 2, 1, 2), c(Yes = 1, No = 2)), haven::labelled(c(1, 0, 1, 0), c(Out = 0, In = 1)))
  for (status in ways) expect_identical(who_responded(status), expected)
  expect_identical(who_responded(c("complete", "refused", "complete", "away"), status == "complete" ~ 1), expected)
  expect_identical(who_responded(expected, y = c(1, Inf, 3, -9)), expected)
  expect_message(responded <- who_responded(expected, y = c(1, 2, NA, 4)), "1 unit marked",
                 class = "qma_message_item_nonresponse")
  expect_identical(responded, c(TRUE, FALSE, FALSE, FALSE))
  expect_identical(who_responded(haven::labelled(c(0, 1, 0, 1), c(Respondent = 0, Nonrespondent = 1))), expected)
  expect_input_error(who_responded(haven::labelled(c(1, 0, 1, 0), c(Complete = 0, Refused = 1))), "indicator",
                     "status == \"Complete\" ~ ...")
})

test_that("an unclear indicator is refused with its values and a formula", {
  expect_input_error(who_responded(c(1, 2, 2, 2)), "indicator", "1 (1), 2 (3)", "status == 1 ~ ...")
  expect_input_error(who_responded(c("refused", "complete", "ineligible", "refused")), "indicator",
                     "\"refused\" (2)", "status == \"complete\" ~ ...")
  expect_input_error(who_responded(c(1, NA, 0, 1)), "indicator", "row 2", "status %in% 1 ~ ...")
  expect_input_error(who_responded(rep(NA, 4)), "indicator", "4 sampled units")
  expect_input_error(who_responded(rep("Done", 4), status == "done" ~ 1), "no_respondents", "\"Done\"")
})

test_that("spoilt or absent outcomes are not taken for nonresponse", {
  data <- data.frame(y = c(1, 0, -1, NA), text = c("1", "2,5", "3", NA), none = NA, row.names = letters[1:4])
  expect_input_error(read_outcomes(log(y) ~ 1, ~1, data), "outcome", "rows b, c")
  expect_input_error(read_outcomes(as.numeric(text) ~ 1, ~1, data), "outcome", "row b")
  expect_input_error(read_outcomes(none ~ 1, ~1, data), "no_respondents", "`none`")
  expect_input_error(read_outcomes(~y, ~1, data), "formula", "y ~ x1 + x2")
  expect_identical(read_outcomes(ifelse(y < 0, NA, y) ~ 1, ~1, data)[[1]]$responded, c(TRUE, TRUE, FALSE, FALSE))
})
