library(testthat)
library(qma)

test_check("qma")
