# Total enrolment in California's schools, from a two-stage sample in which some schools did not report it.

suppressPackageStartupMessages(library(survey))
library(qma)

data(api)
schools <- svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)

models <- c("linear", "knn", "local_poly", "forest")
fits <- lapply(setNames(nm = models), function(working) {
  qma_total(enroll ~ api.stu + api99, ~meals, schools, working = working, population = apipop,
            control = qma_control(seed = 1))
})
estimates <- c(list("complete cases" = svytotal(~enroll, schools, na.rm = TRUE)), fits)

whole <- function(x) format(round(x), big.mark = ",", trim = TRUE)
rows <- t(vapply(estimates, function(estimate) {
  whole(c(coef(estimate), SE(estimate), confint(estimate)))
}, c(Total = "", SE = "", "95% from" = "", to = "")))

cat("\n")
print(fits$linear)
cat(sprintf("\nTotal enrolment, by working model (%d of %d sampled schools did not report it):\n\n",
            sum(is.na(apiclus2$enroll)), nrow(apiclus2)))
print(rows, quote = FALSE, right = TRUE)
cat(sprintf("\nThe frame itself records %s pupils, in the %s of its %s schools where enrolment is known.\n",
            whole(sum(apipop$enroll, na.rm = TRUE)), whole(sum(!is.na(apipop$enroll))), whole(nrow(apipop))))
