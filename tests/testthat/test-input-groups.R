test_that("every shortcut codes groups in order of appearance", {
  withr::local_seed(1)
  for (case in 1:20) {
    x <- sample(12, sample(30, 1), replace = TRUE)
    within <- group_codes(sample(3, length(x), replace = TRUE))
    for (values in list(x, sort(x), x - 5L, x * 1000L, x / 7, letters[x], factor(x), x > 6)) {
      expect_identical(group_codes(values), match(values, unique(values)))
    }
    expect_identical(group_codes(x, within), match(paste(x, within), unique(paste(x, within))))
  }
})
