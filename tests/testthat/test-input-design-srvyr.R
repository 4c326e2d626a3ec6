test_that("a srvyr design works in a pipe, and its groups are domains", {
  skip_if_not_installed("srvyr")
  design <- update(toy_design(), `high x` = x2 > 0)
  for (own in list(design, survey::as.svrepdesign(update(toy_clusters(), `high x` = x2 > 0)))) {
    grouped <- own |> srvyr::as_survey() |> dplyr::filter(g != "a") |> dplyr::group_by(g, `high x`)
    fit <- grouped |> qma_mean(y ~ x1, ~x2, design = _)
    expected <- qma_mean(y ~ x1, ~x2, subset(own, g != "a"), by = ~ g + `high x`)
    expect_equal(as.data.frame(fit), as.data.frame(expected))
    expect_identical(foreign_parts(fit), character())
    expect_equal(coef(update(fit, response = "mle")), coef(update(expected, response = "mle")))
    expect_length(coef(qma_mean(y ~ x1, ~x2, dplyr::ungroup(grouped))), 1)
  }
})

test_that("a two-phase srvyr design has its new columns and its groups", {
  skip_if_not_installed("srvyr")
  design <- srvyr::as_survey(design_gallery()$two_phase) |> dplyr::mutate(big = enroll > 400) |> dplyr::group_by(big)
  expect_identical(read_design(design)$groups, rlang::new_formula(NULL, quote(big), globalenv()))
  expect_true("big" %in% names(read_design(design)$data))
})
