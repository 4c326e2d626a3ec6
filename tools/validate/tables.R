# Coverage of the other statistics, on stratified samples of California's schools.

source("tools/validate/common.R")

data(api, package = "survey")
frame <- transform(apipop, high = api00 > 700, needy = meals > 50, size = tabulate(stype)[stype])
truth <- with(frame, c(mean = mean(api00), share = mean(high), ratio = sum(api00) / sum(api.stu),
                       median = unname(quantile(api00, 0.5, type = 1)), domain_total = sum(api00[needy])))

draw <- function() {
  data <- frame[unlist(Map(sample, split(seq_len(nrow(frame)), frame$stype), c(200, 100, 100))), ]
  data$responded <- runif(nrow(data)) < plogis(2 - 0.025 * data$meals)
  survey::svydesign(~1, strata = ~stype, fpc = ~size, data = data)
}

models <- list(linear = working_linear(), forest = working_forest(trees = 100))
cases <- expand.grid(variance = c("linearization", "bootstrap"), working = names(models), stringsAsFactors = FALSE)

# For each statistic: its error, its variance, and whether its interval covers the truth.
judge <- function(variance, working, design) {
  fit <- function(statistic, formula, ...) {
    result <- statistic(formula, responded ~ meals, design, models[[working]], population = frame, variance = variance,
                        control = qma_control(threads = 1, replicates = 200), ...)
    as.data.frame(result)[c("estimate", "std.error", "conf.low", "conf.high")]
  }
  table <- rbind(
    fit(qma_mean, api00 + high ~ api99 + meals + stype),
    fit(qma_ratio, api00 ~ api99 + meals + stype, denominator = ~api.stu),
    fit(qma_quantile, api00 ~ api99 + meals + stype, probs = 0.5),
    fit(qma_total, api00 ~ api99 + meals + stype, by = ~needy)[2, ]
  )
  cbind(table$estimate - truth, table$std.error^2, table$conf.low <= truth & truth <= table$conf.high)
}

runs <- parallel::mclapply(seq_len(sample_count(1000)), function(sample) {
  set.seed(sample)
  do.call(rbind, .mapply(judge, cases, list(design = draw())))
}, mc.cores = parallelly::availableCores())
runs <- simplify2array(runs)

table <- data.frame(cases[rep(seq_len(nrow(cases)), each = length(truth)), ], statistic = names(truth),
                    coverage = rowMeans(runs[, 3, ]),
                    variance_ratio = rowMeans(runs[, 2, ]) / apply(runs[, 1, ], 1, var))
show_table("Coverage (%) / variance ratio",
           widen(table, c("working", "variance"), table$statistic, interval_cells(table)))
show_range("Coverage", table$coverage)
