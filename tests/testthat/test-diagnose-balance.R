sample <- diagnosed$sample
responded <- diagnosed$responded
d <- sample$d
variables <- function(data) with(data, cbind(x, group == "a", group == "b", group == "c", z))
means <- function(weights, data = sample) unname(colSums(variables(data) * weights) / sum(weights))
deviations <- function(weights) unname(sqrt(diag(cov.wt(variables(sample), weights, method = "ML")$cov)))

test_that("balance against the sample matches weighted means, however the model encodes its variables", {
  for (working in c("linear", "knn")) {
    fit <- qma_total(y ~ x + group, ~ x + z, diagnosed$design, working, "mle")
    balance <- summary(fit)$balance
    gap <- function(weights) (means(weights) - means(d)) / deviations(d)
    expect_identical(balance$variable, c("x", "group: a", "group: b", "group: c", "z"))
    expect_identical(balance$model, c("both", "working", "working", "working", "response"))
    expect_equal(balance$target_mean, means(d))
    expect_equal(balance$respondent_mean, means(d * responded))
    expect_equal(balance$before, gap(d * responded))
    expect_equal(balance$after, gap(d * responded / fitted(fit, "response")))
    expect_equal(balance$final, gap(weights(fit)))
  }
})

test_that("respondents alone are held against the population", {
  balance <- summary(diagnosed_kinds()$alone)$balance
  target <- means(rep(1, 3000), diagnosed$frame)
  expect_identical(unique(balance$target), "population")
  expect_equal(balance$target_mean, target)
  expect_equal(balance$before, (means(d * responded) - target) / deviations(d * responded))
  expect_equal(balance$after[c(1, 5)], c(0, 0), tolerance = 1e-6)
  expect_equal(balance$final[1:4], rep(0, 4), tolerance = 1e-6)
})

test_that("a variable that nonrespondents lack is never held against filled-in values", {
  balance <- summary(diagnosed_kinds()$unknown_x)$balance
  expect_identical(balance$target, c("population", "sample", "sample"))
  expect_equal(balance$target_mean[1], mean(diagnosed$frame$x))
  unknown <- summary(diagnosed_kinds()$alone_forest)
  expect_identical(is.na(unknown$balance$before), startsWith(unknown$balance$variable, "group"))
  expect_output(print(unknown), "can't be checked for group: a")
})

test_that("the margin is the wider of those for units and for PSUs", {
  balance <- summary(diagnosed_kinds()$linear)$balance
  terms <- (d * responded / sum(d * responded) - d / sum(d)) * sweep(variables(sample), 2, means(d))
  by_unit <- qnorm(1 - 0.01 / 10) * sqrt(colSums(terms^2))
  by_psu <- qt(1 - 0.01 / 10, 39) * sqrt(40 * apply(rowsum(terms, sample$psu), 2, var))
  expect_equal(balance$before_margin, unname(pmax(by_unit, by_psu)) / deviations(d))
})

test_that("a large offset changes nothing, and a constant has no row", {
  design <- diagnosed$redesign(transform(sample, late = x + 1e9, same = 0.1))
  balance <- summary(qma_total(y ~ x + late + same, ~z, design, "knn"))$balance
  expect_identical(balance$variable, c("x", "late", "z"))
  expect_equal(balance$before[2], balance$before[1], tolerance = 1e-6)
})
