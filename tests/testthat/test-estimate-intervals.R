schools <- api_data$apistrat
stratified <- function(data) survey::svydesign(~1, strata = ~stype, fpc = ~fpc, data = data)

test_that("a domain's degrees of freedom are its PSUs with a respondent, less its strata with one", {
  people <- people_design()
  answered <- subset(people, !is.na(HI_CHOL))
  counts <- vapply(1:4, function(own) survey::degf(subset(answered, race == own & agecat == "(59,Inf]")), 1)
  expect_lt(min(counts), survey::degf(people))
  fit <- toy_fit(HI_CHOL ~ agecat, ~agecat, people, by = ~ factor(race) + agecat)
  expect_close(survey::degf(fit)[13:16], counts)
})

test_that("a domain's interval uses them, whatever the statistic or variance method", {
  schools$api00[seq(1, 200, 4)] <- NA
  schools$rare <- seq_len(200) %% 15 == 0
  answered <- schools[!is.na(schools$api00), ]
  counts <- as.vector(table(answered$rare) - tapply(answered$stype, answered$rare, function(x) length(unique(x))))
  fit <- function(...) toy_fit(api00 ~ stype, ~1, stratified(schools), by = ~rare, ...)
  for (own in list(fit(), fit(statistic = qma_mean, variance = "jackknife"),
                   fit(statistic = qma_ratio, denominator = ~api99, variance = "bootstrap"))) {
    expect_close(survey::degf(own), counts)
    expect_close(confint(own)[, 2], coef(own) + qt(0.975, counts) * survey::SE(own))
  }
  expect_close(survey::degf(fit(statistic = qma_quantile, probs = 0.5)), counts)
  expect_close(survey::degf(fit(variance = "bootstrap", control = seeded(replicates = 20))), pmin(counts, 19))
})

test_that("a domain inside one PSU keeps its estimate, and has no standard error or interval", {
  clusters <- survey::svydesign(~dnum, fpc = ~fpc, data = api_data$apiclus1)
  for (statistic in c(qma_total, qma_mean, qma_quantile)) for (variance in c("linearization", "jackknife")) {
    found <- with_causes(statistic(avg.ed ~ meals, ~meals, clusters, by = ~ I(dnum == 510), variance = variance))
    rows <- as.data.frame(found$fit)
    inside <- rows[[grep("dnum", names(rows))]] == "TRUE"
    expect_true("thin_domains" %in% found$causes)
    expect_false(anyNA(rows$estimate))
    expect_identical(is.na(rows$std.error), inside)
    expect_identical(is.na(rows$conf.low), inside)
  }
})

test_that("a share of 0 or 1 has Clopper and Pearson's interval for its respondents", {
  schools$huge <- replace(schools$enroll > 1500, seq(1, 200, 5), NA)
  count <- sum(!is.na(schools$huge) & schools$stype == "E")
  for (variance in c("linearization", "bootstrap")) for (level in c(0.9, 0.95)) {
    limits <- function(formula) {
      fit <- toy_fit(formula, ~stype, stratified(schools), by = ~stype, variance = variance, statistic = qma_mean,
                     control = seeded(replicates = 30))
      confint(fit, level = level)[1, ]
    }
    expect_close(limits(huge ~ stype), c(0, qbeta((1 + level) / 2, 1, count)))
    expect_close(limits(I(1 * huge) ~ stype), c(0, qbeta((1 + level) / 2, 1, count)))
    expect_close(limits(I(!huge) ~ stype), c(qbeta((1 - level) / 2, count, 1), 1))
  }
})
