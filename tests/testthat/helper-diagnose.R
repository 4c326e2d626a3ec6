# A population whose response depends on `x` and `group`, and a clustered sample of it, for the diagnostics' tests.
diagnosed <- local({
  withr::local_seed(11)
  size <- 3000
  frame <- data.frame(psu = rep(1:300, each = 10), x = stats::runif(size, 1, 9), z = stats::rnorm(size),
                      group = sample(c("a", "b", "c"), size, TRUE), region = sample(c("east", "west"), size, TRUE))
  frame$m <- 10 + 3 * frame$x
  frame$p <- stats::plogis(-0.6 + 0.3 * frame$x + 0.4 * (frame$group == "b"))
  sample <- frame[frame$psu %in% sample(300, 40), ]
  rows <- nrow(sample)
  sample$d <- size / rows * rep(c(0.8, 1.2), length.out = rows)
  sample$whole <- sample$m + 2 * (sample$group == "c") + stats::rnorm(rows, sd = 3)
  sample$y <- ifelse(stats::runif(rows) < sample$p, sample$whole, NA)
  sample$v <- ifelse(stats::runif(rows) < 0.8, sample$x + stats::rexp(rows), NA)
  sample$band <- cut(sample$y, c(-Inf, 20, 30, Inf), c("low", "middle", "high"))
  sample$asked_x <- ifelse(is.na(sample$y), NA, sample$x)
  frame$asked_x <- frame$x
  design <- function(data) survey::svydesign(~psu, weights = ~d, data = data)
  list(frame = frame, sample = sample, responded = !is.na(sample$y), design = design(sample),
       respondents = design(sample[!is.na(sample$y), ]), redesign = design)
})

# One result of every kind, made once.
diagnosed_kinds <- local({
  kinds <- NULL
  make <- function() {
    frame <- diagnosed$frame
    fit <- function(..., y = y ~ x + group, p = ~ x + z, design = diagnosed$design, estimator = qma_total) {
      estimator(y, p, design, ..., control = qma_control(seed = 1, threads = 1, replicates = 20))
    }
    forest <- working_forest(trees = 20)
    learner <- list(function(formula, data) stats::lm(formula, data), stats::predict, 3)
    list(
      linear = fit(), frame = fit(population = frame),
      totals = fit(y = y ~ x, population = list(N = 3000, x = sum(frame$x))),
      knn = fit("knn", "knn"), local = fit("local_poly", "local_poly", population = frame),
      forest = fit(forest, response_forest(trees = 20), population = frame, by = ~region),
      stack = fit(working_stack("linear", forest), "mle", population = frame),
      glm = fit("glm", "classes", y = I(y > 25) ~ x, p = ~ group + region, estimator = qma_mean),
      custom = fit(do.call(working_custom, learner), do.call(response_custom, learner)),
      known = fit(working_known(~m), response_known(~p), population = frame),
      no_working = fit("none"), no_response = fit("linear", "none"),
      neither = fit("none", "none", estimator = qma_mean),
      kim_haziza = fit("linear", "kim_haziza"),
      kim_haziza_glm = fit("glm", "kim_haziza", y = I(y > 25) ~ z, p = ~group),
      instruments = fit("linear", response_calibration(instruments = ~y), p = ~x),
      intercepts = fit(y = y ~ 1, p = ~1),
      several = fit(y = y + v + whole ~ x * group, by = ~region, estimator = qma_mean),
      categorical = fit(y = band ~ x, estimator = qma_mean),
      ratio = fit(y = y + band ~ x, denominator = ~ v + whole, by = ~region, estimator = qma_ratio),
      quantile = fit(by = ~region, population = frame, estimator = qma_quantile),
      asked_domain = fit(by = ~band),
      alone = fit(design = diagnosed$respondents, population = frame),
      alone_forest = fit(forest, design = diagnosed$respondents, population = frame),
      full = fit(y = whole ~ x), full_frame = fit("linear", "none", y = whole ~ x, population = frame),
      unknown_x = fit(y = y ~ asked_x, population = frame),
      constant = fit(y = I(0 * y + 7) ~ x),
      subset = fit(design = diagnosed$design[diagnosed$sample$region == "east", , drop = FALSE]),
      no_variance = fit(variance = "none"), bootstrap = fit(variance = "bootstrap"),
      replicated = fit("knn", design = survey::as.svrepdesign(diagnosed$design))
    )
  }
  function() kinds <<- kinds %||% without_doubts(make())
})

doubt_causes <- function(fit) summary(fit)$doubts$cause
note_causes <- function(fit) summary(fit)$notes$cause

without_doubts <- function(code) suppressWarnings(code, classes = "qma_warning")

# The `fit`, and the `causes` of the warnings that making it raised.
with_causes <- function(code) {
  causes <- character()
  fit <- withCallingHandlers(code, qma_warning = function(warning) {
    causes <<- c(causes, sub("qma_warning_", "", class(warning)[1], fixed = TRUE))
    invokeRestart("muffleWarning")
  })
  list(fit = fit, causes = causes)
}
