captioned <- local({
  data <- transform(diagnosed$sample, hi = y > 25)
  labels <- c(y = "Income", v = "Income", band = "Income band", region = "Region of residence", group = "Tenure",
              x = "Rooms")
  for (name in names(labels)) attr(data[[name]], "label") <- labels[[name]]
  diagnosed$redesign(data)
})

test_that("a variable and its level are printed apart, and coef() joins them", {
  fit <- qma_mean(hi + band + y ~ x, ~x, captioned)
  expect_named(coef(fit), c("hiTRUE", "bandlow", "bandmiddle", "bandhigh", "y"))
  expect_identical(as.data.frame(fit)$term, names(coef(fit)))
  for (shown in list(fit, summary(fit), qma_compare(fit), qma_sensitivity(fit, 0, "y"))) {
    lines <- capture.output(print(shown))
    expect_match(lines, " hi +TRUE ", all = FALSE)
    expect_match(lines, " band +low ", all = FALSE)
    expect_false(any(grepl("hiTRUE|bandlow", lines)))
  }
  expect_output(print(qma_ratio(band ~ x, ~x, captioned, denominator = ~v)), "band/v +low ")
  expect_output(print(qma_quantile(y ~ x, ~x, captioned)), "y +0.25 ")
})

test_that("plots show the columns' labels", {
  fit <- qma_mean(band ~ x + group, ~x, captioned, by = ~region)
  expect_identical(plot(fit)$labels$title, "Estimates by Region of residence")
  expect_identical(levels(plot(fit)$data$panel), paste0("Income band: ", c("low", "middle", "high")))
  for (type in c("overlap", "residuals")) expect_identical(levels(plot(fit, type)$data$outcome), "Income band")
  expect_setequal(levels(plot(fit, "balance")$data$variable), c("Rooms", paste0("Tenure: ", c("a", "b", "c"))))
  expect_match(levels(plot(qma_compare(fit))$data$panel), "^Income band: ")
  tilted <- autoplot(qma_sensitivity(fit, 0, "bandlow"))
  expect_match(levels(tilted$data$panel), "^Income band: ")
  expect_match(tilted$labels$x, "Income band: low$")
  expect_identical(levels(plot(qma_mean(y + v ~ x, ~x, captioned), "overlap")$data$outcome),
                   c("Income (y)", "Income (v)"))
})

test_that("plots name each of more than 50 domains, on its own row", {
  design <- update(captioned, area = paste0("area ", seq_along(x) %% 57))
  fit <- suppressWarnings(qma_mean(whole ~ x, ~x, design, by = ~area), classes = "qma_warning")
  for (plot in list(plot(fit), plot(qma_compare(fit)))) {
    axes <- lapply(ggplot2::ggplot_build(plot)$layout$panel_params, function(panel) rev(panel$y$get_labels()))
    expect_identical(unname(unlist(axes)), names(sort(coef(fit), decreasing = TRUE)))
  }
})
