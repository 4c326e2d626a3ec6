test_that("rules_cv() flags above its limits, and not at them", {
  cells <- data.frame(cv = c(0.165, 0.166, 0.333, 0.334, 0.01, 0.01, NA, NA), std.error = c(rep(1, 6), NA, 0),
                      respondents = c(50, 50, 50, 50, 9, 10, 50, 50))
  expect_identical(rules_cv()(cells)$flag,
                   c("ok", "caution", "caution", "suppress", "suppress", "ok", "suppress", "ok"))
  expect_identical(rules_cv()(cells)$reason[c(1, 2, 5)], c(NA, "CV above 16.5%", "fewer than 10 respondents"))
  expect_identical(rules_cv(0.2, Inf, 0)(cells)$flag[2:5], c("ok", "caution", "caution", "ok"))
  expect_error(rules_cv(caution = 16.5), class = "qma_error_argument")
  expect_output(print(rules_cv(0.1)), "Caution: CV above 10%")
})

test_that("rules_nchs() applies each of its conditions", {
  flag <- function(share, estimate, width, respondents = 100, effective_size = 100, df = 20) {
    rules_nchs()(data.frame(share, estimate, std.error = width, conf.low = 0, conf.high = width, respondents,
                            effective_size, df, conf.level = 0.95))$flag
  }
  expect_identical(flag(TRUE, 0.5, 0.2, respondents = 29:30), c("suppress", "ok"))
  expect_identical(flag(TRUE, 0.5, 0.2, effective_size = c(29.9, 30)), c("suppress", "ok"))
  expect_identical(flag(TRUE, 0.5, c(0.3, 0.299, NA)), c("suppress", "ok", "suppress"))
  expect_identical(flag(TRUE, c(0.1, 0.1, 0.01, 0.01), c(0.131, 0.129, 0.051, 0.05)), rep(c("suppress", "ok"), 2))
  expect_identical(flag(TRUE, c(0, 1, 0.5, 0.5), 0.04, df = c(20, 20, 7, 8)), c(rep("caution", 3), "ok"))
  expect_identical(flag(FALSE, 1, 1, respondents = 9:10), c("suppress", "ok"))
  expect_identical(flag(FALSE, c(10, -10, 10), c(16.1, 15.9, 1), df = c(20, 20, 7)), c("suppress", "ok", "caution"))
  expect_error(quiet_table(rules = rules_nchs(), level = 0.9), "95%")
})

test_that("a negative estimate's CV is positive", {
  table <- quiet_table(I(36 - y) ~ x1 + x2)
  expect_lt(table$estimate, 0)
  expect_identical(table$cv, -table$std.error / table$estimate)
  expect_identical(table$flag, "suppress")
})

test_that("an office's own rule sets the flags, and can't go wrong silently", {
  own <- function(rule) quiet_table(y + I(y > 36) ~ x1, by = ~area, rules = rule)
  table <- own(function(cells) ifelse(cells$share & cells$domain == "south", "caution", "ok"))
  expect_identical(table$flag, c(rep("ok", 5), "caution"))
  expect_identical(table$reason, c(rep(NA, 5), "the office's own rule"))
  table <- own(function(cells) data.frame(flag = c(NA, "suppress", rep("ok", 4)), reason = "secret"))
  expect_identical(table$flag[1:3], c("suppress", "suppress", "ok"))
  expect_identical(table$reason[1:3], c("the rule gave no flag", "secret", NA))
  expect_error(own(function(cells) "ok"), "1 flag", class = "qma_error_rules")
  expect_error(own(function(cells) cells$cv > 0.1), "FALSE", class = "qma_error_rules")
})
