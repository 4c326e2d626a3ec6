#' One of a simulation's samples, as a survey design
#'
#' Draws a sample of the simulation again, to look into an odd estimate or to try a model that [qma_simulate()] can't
#' fit. [qma_total()] on it gives the estimate and standard error that the simulation recorded.
#'
#' @param simulation A [qma_simulation].
#' @param number A whole number: which sample.
#' @return A design of the `survey` package. It holds the variables of the simulation's formulas and models, with the
#'   outcome missing for nonrespondents, and the logical column `.responded`. Its element `seed` is the seed that the
#'   sample's models were fitted with.
#' @examples
#' population <- qma_paper_population()
#' simulation <- qma_simulate(y ~ x1 + x2, ~ x1 + x2, population, sampling_poisson(~pi), ~p,
#'                            working = "forest", samples = 5,
#'                            control = qma_control(seed = 1, threads = 2))
#' simulation$estimates[3, 1]
#'
#' design <- qma_simulated_sample(simulation, 3)
#' qma_total(y ~ x1 + x2, ~ x1 + x2, design, working = "forest",
#'           control = qma_control(seed = design$seed, threads = 2))
#' @export
qma_simulated_sample <- function(simulation, number) {
  simulation <- check_simulation(simulation)
  number <- check_whole(if (!missing(number)) number, most = nrow(simulation$samples), argument = "number")
  draw <- call_core(core_draw, simulation$mechanism, number, control = list(threads = 1))
  if (length(draw$rows) < 2) {
    abort_qma("Sample {number} has {length(draw$rows)} unit{?s}, and a survey design needs two.", "too_few_units")
  }
  data <- take_rows(simulation$frame$data, draw$rows)
  answers <- replace(seq_along(draw$rows), !draw$responded, NA)
  data[simulation$frame$hidden] <- lapply(data[simulation$frame$hidden], take_values, answers)
  data$.responded <- draw$responded
  design <- sample_design(simulation$mechanism$sampling, draw$rows, data)
  design$call <- sys.call()
  design$seed <- draw$seed
  design
}

sample_design <- function(sampling, rows, data) {
  groups <- sampling$codes[rows]
  probabilities <- sampling$probabilities[rows]
  switch(sampling$kind,
    poisson = survey::svydesign(~1, probs = probabilities, pps = survey::poisson_sampling(probabilities), data = data),
    stratified = survey::svydesign(~1, strata = if (sampling$count > 1) groups, fpc = tabulate(sampling$codes)[groups],
                                   data = data),
    cluster = survey::svydesign(data.frame(cluster = groups), fpc = rep(sampling$count, length(rows)), data = data)
  )
}

# What a simulation keeps of its frame. The `hidden` columns are those that nonrespondents don't give.
frame_record <- function(choices, population, outcome) {
  models <- c(unlist(lapply(choices$working, model_members), recursive = FALSE), choices$response)
  right_sides <- lapply(c(choices$formula_y, choices$formula_p), function(formula) formula[[length(formula)]])
  variables <- function(expressions) unlist(lapply(expressions, all.vars))
  known <- variables(c(right_sides, lapply(models, `[[`, "given")))
  outcomes <- all.vars(choices$formula_y[[1]][[2]])
  used <- c(known, outcomes, variables(lapply(models, `[[`, "instruments")))
  data <- population["." %in% used | names(population) %in% used]
  list(outcome = outcome$name, data = data, hidden = intersect(setdiff(outcomes, known), names(data)))
}
