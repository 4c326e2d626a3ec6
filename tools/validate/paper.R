# The paper's study as it was published, against its tables.

source("tools/validate/common.R")

study <- qma_paper_study(sample_count(10000), control = control)
published <- function(name) read.csv(system.file("extdata", paste0("published-", name, ".csv"), package = "qma"))

labels <- c("scenario", "estimator", "working", "response")
ours <- as.data.frame(study)
theirs <- published("estimators")
theirs <- theirs[match(do.call(paste, ours[labels]), do.call(paste, theirs[labels])), ]
for (measure in c("relative_bias", "relative_rmse")) {
  cells <- sprintf("%.3f (%.3f)", round(ours[[measure]], 3) + 0, theirs[[measure]])
  show_table(paste(measure, "(published)"), widen(ours, labels[-1], paste("Scenario", ours$scenario), cells))
  compared <- !(ours$estimator == "nwa" & ours$scenario %in% c(2, 4))
  show_range("Less the published", (ours[[measure]] - theirs[[measure]])[compared])
}

fit <- published("model-fit")
errors <- qma_model_errors(study)
key <- with(errors, ifelse(measure == "mae", paste(measure, response, formula_p), paste(measure, working, formula_y)))
for (variables in c("right", "wrong")) {
  column <- paste0(variables, "_variables")
  fit[[column]] <- sprintf("%.3f (%.3f)", errors$value[match(paste(fit$measure, fit$model, variables), key)],
                           fit[[column]])
}
show_table("The models' errors (published)", fit)
cat("\nFailures:", sum(ours$failed), "\n")
