# The benchmarks' inputs, and each job as an analyst would write it without qma.

suppressPackageStartupMessages({
  library(survey)
  library(qma)
})

# A register with eight normal variables, 20 regions and 12 age groups. The sample is analysed as stratified by
# region, and about 40% of it doesn't respond.
make_register <- function(units, sampled) {
  set.seed(1)
  frame <- list2DF(stats::setNames(replicate(8, rnorm(units), simplify = FALSE), paste0("x", 1:8)))
  for (name in c("region", "age")) frame[[name]] <- factor(sample.int(c(region = 20, age = 12)[[name]], units, TRUE))
  drawn <- frame[sample.int(units, sampled), ]
  drawn$size <- tabulate(frame$region)[drawn$region]
  signal <- 50 + 8 * drawn$x1 + 5 * sin(2 * drawn$x2) + 3 * drawn$x3 * drawn$x4 + as.integer(drawn$age)
  outcome <- signal + 5 * rnorm(sampled)
  drawn$y <- ifelse(runif(sampled) <= plogis(0.5 + 0.5 * drawn$x1 - 0.3 * drawn$x2), outcome, NA)
  list(frame = frame, respondents = drawn[!is.na(drawn$y), ],
       design = by_region(drawn))
}

# A design keeps its formulas' environment, which must not hold the frame.
by_region <- function(sample) svydesign(~1, strata = ~region, fpc = ~size, data = sample)

on_numbers <- function(count) reformulate(paste0("x", seq_len(count)), "y")

on_threads <- function(threads) qma_control(threads = threads, seed = 1, progress = FALSE)

# The whole call, from the data frame to the estimate, its weights and its standard error.
total_on <- function(register, formula, working, threads = 1, ...) {
  qma_total(formula, ~ x1 + x2, register$design, working, population = register$frame, control = on_threads(threads),
            ...)
}

by_ranger <- function(register, threads) {
  forest <- ranger::ranger(on_numbers(8), register$respondents, num.trees = 500, mtry = 2, min.node.size = 5,
                           num.threads = threads, verbose = FALSE)
  sum(predict(forest, register$frame, num.threads = threads, verbose = FALSE)$predictions)
}

by_rann <- function(register) {
  nearest <- RANN::nn2(register$respondents[1:4], register$frame[1:4], k = 5)$nn.idx
  sum(register$respondents$y[nearest]) / 5
}

by_loess <- function(register, surface) {
  smooth <- loess(on_numbers(2), register$respondents, surface = surface, statistics = "none")
  sum(predict(smooth, register$frame), na.rm = TRUE)
}

raking_margins <- ~ region + age + x1 + x2

by_survey <- function(register, replicated) {
  answered <- replicated[!is.na(replicated$variables$y), ]
  targets <- colSums(model.matrix(raking_margins, register$frame))
  svytotal(~y, calibrate(answered, raking_margins, targets, calfun = "raking", compress = FALSE))
}

# The fits alone of the paper's study: each sample has four working and three response models on both pairs of
# variables.
study_by_hand <- function(samples) {
  set.seed(1)
  population <- qma_paper_population()
  for (sample in seq_len(samples)) {
    drawn <- which(runif(nrow(population)) < population$pi)
    responded <- runif(length(drawn)) < population$p[drawn]
    for (pair in list(c("x1", "x2"), c("w1", "w2"))) {
      x <- stats::setNames(population[pair], c("a", "b"))
      fit_pair_by_hand(x, population$y, drawn, responded, 1 / population$pi[drawn])
    }
  }
}

fit_pair_by_hand <- function(x, y, drawn, responded, weights) {
  known <- drawn[responded]
  training <- data.frame(x[known, ], y = y[known])
  predict(lm(y ~ a + b, training), x)
  predict(loess(y ~ a + b, training), x)
  FNN::knn.reg(x[known, ], x, y[known], k = 5)
  predict(randomForest::randomForest(x[known, ], y[known], ntree = 500), x)

  z <- model.matrix(~ a + b, x[drawn, ])
  glm.fit(z, responded, family = binomial())
  FNN::knn.reg(x[drawn, ], x[drawn, ], as.double(responded), k = 10)
  gaps <- function(lambda) drop(crossprod(z, weights * (responded / plogis(drop(z %*% lambda)) - 1))) / nrow(x)
  nleqslv::nleqslv(numeric(3), gaps)
}
