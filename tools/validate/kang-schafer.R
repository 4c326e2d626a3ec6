# Kang and Schafer's study: the mean of 1,000 independent units, about half of which respond.

source("tools/validate/common.R")

draw <- function(size = 1000) {
  z <- matrix(rnorm(4 * size), size, dimnames = list(NULL, paste0("z", 1:4)))
  y <- drop(210 + z %*% c(27.4, 13.7, 13.7, 13.7)) + rnorm(size)
  y[runif(size) > plogis(z %*% c(-1, 0.5, -0.25, -0.1))] <- NA
  data <- data.frame(y, z, x1 = exp(z[, 1] / 2), x2 = z[, 2] / (1 + exp(z[, 1])) + 10,
                     x3 = (z[, 1] * z[, 3] / 25 + 0.6)^3, x4 = (z[, 2] + z[, 4] + 20)^2)
  survey::svydesign(~1, weights = rep(1, size), data = data)
}

variables <- list(right = paste0("z", 1:4), wrong = paste0("x", 1:4))
cases <- data.frame(
  formula_y = c("right", "right", "wrong", "wrong", "wrong", "wrong"),
  formula_p = c("right", "wrong", "right", "wrong", "wrong", "wrong"),
  working = c(rep("linear", 5), "stack"), response = rep(c("mle", "calibration"), c(4, 2))
)
# Biometrika 99(2), 2012, p. 439, Table 1.
published <- data.frame(bias = c(0.01, 0.03, 0.08, -9.78, NA, NA), rmse = c(1.19, 1.20, 1.59, 23.55, NA, NA),
                        median = c(0.82, 0.81, 1.08, 5.24, NA, NA))

error <- function(formula_y, formula_p, working, response, design) {
  # Tiny probabilities are what the study is about.
  fit <- suppressWarnings(classes = "qma_warning", qma_mean(
    reformulate(variables[[formula_y]], "y"), reformulate(variables[[formula_p]]), design, working, response,
    variance = "none"
  ))
  unname(coef(fit)) - 210
}
set.seed(1)
errors <- replicate(sample_count(1000), unlist(.mapply(error, cases, list(design = draw()))))

ours <- data.frame(bias = rowMeans(errors), rmse = sqrt(rowMeans(errors^2)), median = apply(abs(errors), 1, median))
beside <- function(own, theirs) {
  paste0(sprintf("%.2f", round(own, 2) + 0), ifelse(is.na(theirs), "", sprintf(" (%.2f)", theirs)))
}
show_table("Errors (published)", cbind(cases, Map(beside, ours, published)))
show_range("AIPW's median absolute error over the published", ours$median[1:4] / published$median[1:4])
cat(sprintf("\nThe Monte Carlo error of the stack's RMSE: %.3f.\n",
            sd(errors[6, ]^2) / (2 * ours$rmse[6] * sqrt(ncol(errors)))))
