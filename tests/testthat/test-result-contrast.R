schools <- survey::svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = survey_data("api")$apiclus1)
by_type <- hushed(qma_mean(api00 ~ 1, ~1, schools, working = "none", by = ~stype))
from_survey <- survey::svyby(~api00, ~stype, schools, survey::svymean, covmat = TRUE)
with_df <- function(df) replace(by_type, "df", list(df))
# The degrees of freedom are read off the interval.
multiplier <- function(contrast, ...) unname((confint(contrast, ...)[, 2] - coef(contrast)) / c(survey::SE(contrast)))

test_that("a contrast's interval is survey's with the fit's degrees of freedom, unless others are given", {
  for (contrasts in list(c(E = 1, H = -1), quote(H / E), list(gap = quote(H - E), ratio = quote(M / E)))) {
    found <- survey::svycontrast(with_df(rep(14, 3)), contrasts)
    expected <- survey::svycontrast(from_survey, contrasts)
    expect_equal(confint(found), confint(expected, df = 14))
    expect_equal(confint(found, level = 0.8, df = 3), confint(expected, level = 0.8, df = 3))
    expect_equal(confint(found, df = Inf), confint(expected))
  }
  expect_equal(multiplier(survey::svycontrast(with_df(NULL), c(E = 1, H = -1))), qt(0.975, 14))
})

test_that("each contrast takes the least degrees of freedom of the estimates that it uses", {
  fit <- with_df(c(14, 4, 9))
  linear <- survey::svycontrast(fit, list(a = c(E = 1, H = -1), b = c(E = 1, H = 0, M = -1), e = c(E = 2)))
  expect_equal(multiplier(linear), qt(0.975, c(4, 9, 14)))
  expect_equal(multiplier(survey::svycontrast(fit, list(a = quote(M / E), b = quote(log(H))))), qt(0.975, c(9, 4)))
  expect_equal(multiplier(survey::svycontrast(fit, c(E = 1, M = -1), add = TRUE)), qt(0.975, c(9, 14, 4, 9)))
  expect_equal(multiplier(survey::svycontrast(linear, quote(b / e))), qt(0.975, 9))
  unknown <- survey::svycontrast(with_df(c(14, NA, 9)), list(a = c(E = 1, H = -1), b = c(E = 1, M = -1)))
  expect_equal(multiplier(unknown), c(NA, qt(0.975, 9)))

  expect_identical(confint(linear, c("e", "a")), confint(linear)[c(3, 1), ])
  expect_identical(confint(linear, -1), confint(linear)[2:3, ])
  for (wrong in list(list(parm = "d"), list(parm = 4), list(level = 95), list(df = 0))) {
    expect_error(do.call(confint, c(list(linear), wrong)), class = "qma_error_argument")
  }
})

test_that("in all else a contrast is survey's", {
  plain <- structure(coef(by_type), var = vcov(by_type), statistic = "mean", class = "svystat")
  for (contrasts in list(c(E = 1, H = -1), list(gap = quote(E - H), ratio = quote(M / E)))) {
    found <- survey::svycontrast(by_type, contrasts)
    expected <- survey::svycontrast(plain, contrasts)
    expect_s3_class(found, "svystat")
    for (method in list(coef, vcov, survey::SE, survey::cv, as.data.frame, function(x) capture.output(print(x)))) {
      expect_identical(method(found), method(expected))
    }
  }
})
