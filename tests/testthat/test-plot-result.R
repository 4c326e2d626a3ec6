sample <- diagnosed$sample
responded <- diagnosed$responded
types <- c("overlap", "balance", "weights", "residuals", "estimates")
sum_in_bins <- function(bins, values, weights = rep(1, length(values))) {
  unlist(Map(function(low, high) sum(weights[values >= low & values < high]), bins$low, bins$high))
}

test_that("the overlap plot holds each group's weighted histogram", {
  fit <- diagnosed_kinds()$linear
  p <- fitted(fit, "response")
  bins <- split(plot(fit)$data, ~group)
  shares <- function(group) sample$d * group / sum(sample$d * group)
  expect_equal(bins$Respondents$height, sum_in_bins(bins$Respondents, p, shares(responded)))
  expect_equal(bins$Nonrespondents$height, -sum_in_bins(bins$Nonrespondents, p, shares(!responded)))
  expect_equal(sum(bins$Nonrespondents$height), -1)
})

test_that("the other plots hold the result's own figures", {
  fit <- diagnosed_kinds()$linear
  bins <- split(plot(fit, "weights")$data, ~measure)$weight
  expect_equal(bins$amount, sum_in_bins(bins, weights(fit)[responded]))
  expect_equal(sum(bins$amount), sum(responded))
  expect_equal(plot(fit, "balance")$data$difference,
               unlist(summary(fit)$balance[c("before", "after", "final")], use.names = FALSE))
  expect_equal(autoplot(fit, "residuals")$data$residual, residuals(fit, holdout = TRUE)[responded])
  fit <- diagnosed_kinds()$several
  interval_columns <- c("estimate", "conf.low", "conf.high")
  expect_equal(plot(fit, level = 0.8)$data[interval_columns], as.data.frame(fit, level = 0.8)[interval_columns])
  expect_equal(plot(fit, term = "v")$data$estimate, unname(coef(fit)[3:4]))
  expect_equal(plot(fit, outcome = "v")$data$estimate, unname(coef(fit)[3:4]))
  expect_identical(levels(plot(fit, "overlap", outcome = "v")$data$outcome), "v")
  comparison <- qma_compare(fit)
  expect_equal(plot(comparison)$data$estimate, comparison$estimate)
})

test_that("every kind of result has every plot", {
  skip_if_quick()
  for (kind in names(diagnosed_kinds())) {
    for (type in types) expect_s3_class(expect_silent(plot(diagnosed_kinds()[[kind]], type)), "ggplot")
  }
})

# ggplot2 evaluates a plot only as it builds it, which is too slow to do for every pair.
test_that("every kind of result has a plot that builds, the types taking turns", {
  kinds <- diagnosed_kinds()
  for (position in seq_along(kinds)) {
    expect_silent(ggplot2::ggplot_build(plot(kinds[[position]], rep_len(types, length(kinds))[position])))
  }
})

test_that("plots with little or nothing to show are drawn without complaint", {
  withr::local_pdf(NULL)
  kinds <- diagnosed_kinds()
  for (type in types) expect_silent(print(plot(kinds$neither, type)))
  expect_silent(print(plot(kinds$constant, "residuals")))
  expect_silent(print(plot(kinds$no_variance, "estimates")))
  expect_silent(print(plot(qma_compare(kinds$alone))))
})

test_that("large results give small plots that lose no outlier", {
  withr::local_seed(1)
  size <- 12000
  data <- data.frame(x = rnorm(size), kind = factor(sample(50, size, TRUE)), area = factor(sample(210, size, TRUE)))
  data$y <- c(100, ifelse(runif(size) < 0.7, data$x + rnorm(size), NA)[-1])
  fit <- hushed(qma_mean(y ~ x + kind, ~x, survey::svydesign(~1, weights = rep(5, size), data = data), by = ~area))
  points <- plot(fit, "residuals")$data
  expect_lt(nrow(points), 3000)
  expect_equal(sum(points$count), sum(!is.na(data$y)))
  expect_equal(max(points$residual), residuals(fit, holdout = TRUE)[1])
  expect_equal(nlevels(plot(fit, "balance")$data$variable), 30)
  expect_match(plot(fit, "balance")$labels$caption, "30 worst of 51")
  expect_equal(as.integer(plot(fit)$data$place), unname(rank(coef(fit))))
  named <- ggplot2::ggplot_build(plot(fit))$layout$panel_params[[1]]$y$get_labels()
  expect_identical(unname(unlist(named))[c(1, 30)], names(sort(coef(fit)))[c(1, 210)])
  comparison <- qma_compare(fit)
  expect_equal(plot(comparison)$data$difference,
               comparison$estimate[comparison$estimator != "qma"] - rep(unname(coef(fit)), each = 4))
})

test_that("a comparison of many estimates marks each estimator on its own row", {
  comparison <- qma_compare(diagnosed_kinds()$ratio)
  others <- comparison[comparison$estimator != "qma", ]
  marks <- plot(comparison)$layers[[2]]$data
  expect_equal(marks$estimate, others$estimate)
  expect_identical(paste(marks$panel, marks$place),
                   paste(term_text(others$term, attr(comparison, "captions")), others$region))
})

test_that("users' text stays text, and long labels stay distinct", {
  odd <- c("{x} 95%", "a:b `c`", paste0(strrep("long ", 10), 1:2, strrep(" tail", 10)))
  data <- sample
  data$`odd {name}` <- factor(odd[seq_len(nrow(data)) %% 4 + 1], odd)
  fit <- qma_mean(y ~ x + `odd {name}`, ~z, diagnosed$redesign(data), by = ~`odd {name}`)
  labels <- as.character(plot(fit)$data$place)
  expect_identical(labels[1:2], odd[1:2])
  expect_length(unique(labels), 4)
  expect_lt(max(nchar(labels)), 45)
  expect_true("odd {name}: {x} 95%" %in% plot(fit, "balance")$data$variable)
  expect_output(print(summary(fit)), "odd {name}: {x} 95%", fixed = TRUE)
})

test_that("an unknown type, outcome or term is refused", {
  fit <- diagnosed_kinds()$several
  expect_error(plot(fit, "pie"), class = "qma_error_argument")
  expect_error(plot(fit, "weights", outcome = "{income}"), "\"y\", \"v\"", class = "qma_error_argument")
  expect_error(plot(fit, term = 1), class = "qma_error_argument")
  expect_error(plot(fit, outcome = "y", term = "v"), class = "qma_error_argument")
})
