# Other R processes load qma from a library, which pkgload::load_all() doesn't provide.
skip_unless_installed <- function(...) {
  testthat::skip_on_cran()
  testthat::skip_if_not(dir.exists(file.path(getNamespaceInfo("qma", "path"), "Meta")), "qma isn't installed")
  for (package in c(...)) testthat::skip_if_not_installed(package)
}

# A sample of `size` with eight predictors. It needs nothing from here, so another process can run it.
large_design <- function(size) {
  withr::local_seed(1)
  data <- as.data.frame(matrix(stats::rnorm(8 * size), size))
  data$y <- ifelse(stats::runif(size) < 0.8, data$V1 + stats::rnorm(size), NA)
  data[c("a", "b", "many")] <- lapply(c(900, 900, 19000), function(levels) factor(sample(levels, size, TRUE)))
  survey::svydesign(~1, weights = rep(10, size), data = data)
}
environment(large_design) <- globalenv()
