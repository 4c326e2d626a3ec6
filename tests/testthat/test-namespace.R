# R lets a later definition replace an earlier one without a word.
defined_names <- function(files) {
  expressions <- unlist(lapply(files, function(file) as.list(parse(file, keep.source = FALSE, encoding = "UTF-8"))))
  assignments <- Filter(function(expression) rlang::is_call(expression, "<-") && is.name(expression[[2]]), expressions)
  vapply(assignments, function(assignment) as.character(assignment[[2]]), "")
}

test_that("no name is defined twice in R/", {
  files <- Sys.glob(test_path("..", "..", c(".", "00_pkg_src/qma"), "R", "*.R"))
  skip_if(length(files) == 0, "the package's sources are not at hand")
  names <- defined_names(files)
  expect_true("qma_total" %in% names)
  expect_identical(names[duplicated(names)], character())
})

test_that("the tests' helpers hide neither one another nor the package's functions", {
  helpers <- defined_names(Sys.glob(test_path("helper-*.R")))
  expect_true("toy_fit" %in% helpers)
  expect_identical(helpers[duplicated(helpers)], character())
  expect_identical(intersect(helpers, ls(asNamespace("qma"))), character())
})

test_that("the package loads where only base is attached", {
  skip_unless_installed("callr")
  loads <- callr::r(function() isNamespace(loadNamespace("qma")), env = c(R_DEFAULT_PACKAGES = "NULL"))
  expect_true(loads)
})
