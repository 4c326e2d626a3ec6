# Total enrolment in California's schools, from a two-stage sample in which some schools did not report it.

suppressPackageStartupMessages(library(survey))
library(qma)

data(api)
schools <- svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)

# Every estimate from this sample raises much the same doubts. The printed result and the workbook show theirs.
quietly <- function(code) suppressWarnings(code, classes = "qma_warning")

models <- c("linear", "knn", "local_poly", "forest")
fits <- lapply(setNames(nm = models), function(working) {
  quietly(qma_total(enroll ~ api.stu + api99, ~meals, schools, working = working, population = apipop,
                    control = qma_control(seed = 1)))
})
estimates <- c(
  list("complete cases" = svytotal(~enroll, schools, na.rm = TRUE),
       "linear, no frame" = quietly(qma_total(enroll ~ api.stu + api99, ~meals, schools))),
  fits
)

whole <- function(x) format(round(x), big.mark = ",", trim = TRUE)
rows <- t(vapply(estimates, function(estimate) {
  whole(c(coef(estimate), SE(estimate), confint(estimate, df = degf(schools))))
}, c(Total = "", SE = "", "95% from" = "", to = "")))

cat("\n")
print(fits$linear)
cat(sprintf("\nTotal enrolment, by working model (%d of %d sampled schools did not report it):\n\n",
            sum(is.na(apiclus2$enroll)), nrow(apiclus2)))
print(rows, quote = FALSE, right = TRUE)
explanation <- sprintf(
  "Dropping the nonrespondents counts them as 0, which the second row corrects. The last four rows also use the frame,
  which corrects the far larger sampling error: this sample's weights add up to only %s of the %s schools.
  For comparison, the frame records %s pupils, in the %s schools where enrolment is known.
  The doubt above holds for every row: all these intervals are too short.",
  whole(sum(weights(schools))), whole(nrow(apipop)),
  whole(sum(apipop$enroll, na.rm = TRUE)), whole(sum(!is.na(apipop$enroll)))
)
cat("", strwrap(gsub("\\s+", " ", explanation), 80), sep = "\n")

cells <- quietly(qma_table(enroll ~ api.stu + stype, ~meals, schools, working_linear("design"), population = apipop,
                           by = list("School type" = ~stype), statistic = c("total", "mean")))
dir.create(".build", showWarnings = FALSE)
workbook <- qma_write(cells, file.path(".build", "enrolment.xlsx"))
cat("", "Total and mean enrolment by type of school are in this workbook:", normalizePath(workbook), sep = "\n")
