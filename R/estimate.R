#' @export
qma_total <- function(formula_y, formula_p, design, working = "linear", response = "calibration", population = NULL,
                      by = NULL, variance = "auto", control = qma_control()) {
  estimate(list(name = "total"), environment(), match.call())
}

#' @export
qma_mean <- function(formula_y, formula_p, design, working = "linear", response = "calibration", population = NULL,
                     by = NULL, variance = "auto", control = qma_control()) {
  estimate(list(name = "mean"), environment(), match.call())
}

#' @export
qma_ratio <- function(formula_y, formula_p, design, working = "linear", response = "calibration", population = NULL,
                      by = NULL, variance = "auto", control = qma_control(), denominator) {
  denominator <- check_one_sided(denominator, "~ v")
  estimate(list(name = "ratio"), environment(), match.call())
}

#' @export
qma_quantile <- function(formula_y, formula_p, design, working = "linear", response = "calibration", population = NULL,
                         by = NULL, variance = "auto", control = qma_control(), probs = c(0.25, 0.5, 0.75)) {
  if (!is.numeric(probs) || length(probs) == 0 || !isTRUE(all(probs >= 0 & probs <= 1))) {
    abort_argument("probs", "numbers from 0 to 1", probs)
  }
  estimate(list(name = "quantile", probs = unique(as.double(probs))), environment(), match.call())
}

# `arguments` is the entry point's frame.
estimate <- function(statistic, arguments, call) {
  for (name in c("formula_y", "formula_p", "design")) {
    if (eval(call("missing", as.name(name)), arguments)) {
      abort_qma(c("{.arg {name}} is needed.", i = "A call looks like {.code qma_{statistic$name}(y ~ x, ~ z, design)}."),
                "argument")
    }
  }
  read <- read_job(statistic, arguments)
  run_job(read$job, call, read$frame_readers)
}
