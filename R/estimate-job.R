# A job is everything that an estimate needs, checked and encoded, as plain data. A result keeps its job, so that
# it can be run again without the formulas, the learners or the frame.
#
# It holds a problem for each outcome: see new_problem().

read_job <- function(statistic, arguments) {
  variance <- check_choice(arguments$variance, c("auto", "linearization", "bootstrap", "jackknife", "none"), "variance")
  models <- read_models(arguments)
  random <- models$working$random || models$response$random || variance %in% c("bootstrap", "jackknife")
  control <- resolve_control(arguments$control, random)
  sampled <- read_design(arguments$design)
  data <- sampled$data
  sampled$data <- NULL
  sampled$design <- without_environments(sampled$design)
  if (variance != "none") check_design_variance(sampled)
  population <- read_population(arguments$population)
  population$progress <- control$progress
  check_information(models, population, statistic)

  outcomes <- read_outcomes(arguments$formula_y, arguments$formula_p, data, arguments$denominator)
  anyone <- Reduce(`|`, lapply(outcomes, `[[`, "responded"))
  domains <- read_domains(arguments$by, data, anyone, population)
  job <- list(
    statistic = statistic, variance = variance, control = control, sampled = sampled,
    working = declarations(models$working), response = declarations(models$response),
    formulas = c(y = deparse1(arguments$formula_y), p = deparse1(arguments$formula_p)),
    population = list(kind = population$kind, size = population$size),
    domains = if (!is.null(domains)) domains[c("table", "labels", "codes", "known")]
  )
  check_table_size(job, outcomes)
  context <- list(job = job, models = models, data = data, population = population, domains = domains,
                  encoder = encoder_cache(data, outcomes[[1]]$marked))
  problems <- lapply(outcomes, new_problem, context)
  job$problems <- lapply(problems, `[[`, "problem")
  check_job_size(job)
  list(job = job, frame_readers = lapply(problems, `[[`, "read_frame"))
}

read_models <- function(arguments) {
  check_formula(arguments$formula_y, "formula_y", sides = 2, example = "y ~ x1 + x2")
  check_formula(arguments$formula_p, "formula_p", example = "~ z1 + z2")
  models <- list(working = as_working(arguments$working), response = as_response(arguments$response),
                 formula_y = arguments$formula_y, formula_p = arguments$formula_p)
  # `.` stands for neither an outcome nor the response indicator.
  models$exclude <- c(all.vars(models$formula_y[[2]]), all.vars(arguments$denominator),
                      if (length(models$formula_p) == 3) all.vars(models$formula_p[[2]]))
  if (models$response$name == "kim_haziza") pair_kim_haziza(models) else models
}

# A model without its formulas and functions, whose environments may hold anything.
declarations <- function(model) Filter(is.atomic, Filter(Negate(is.null), unclass(model)))

check_information <- function(models, population, statistic) {
  working <- models$working
  if (population$kind == "totals" && !working$takes_totals) {
    abort_qma(c(
      "Population totals aren't enough for the working model, {working$label}, which predicts unit by unit.",
      i = "Give {.arg population} as a frame, leave it out to work from the sample alone, or use {.fn working_linear}."
    ), "needs_frame")
  }
  if (population$kind == "none" && identical(models$response$to, "population")) {
    abort_qma("Calibrating {.code to = \"population\"} needs {.arg population}: a frame, or totals.", "population")
  }
  if (statistic$name == "quantile" && !working$has_weights) abort_no_weights(working, "Quantiles need")
}

abort_no_weights <- function(working, need) {
  abort_qma(c(
    "{need} weights that serve any variable, and the working model, {working$label}, has no such weights.",
    i = "Linear models, neighbours, local polynomials and forests have them, and so do stacks of those."
  ), "no_weights")
}

domain_count <- function(job) max(length(job$domains$labels), 1L)

# Outcomes with the same respondents share their encoders, and their messages are given once.
encoder_cache <- function(data, marked = NULL) {
  made <- list()
  function(formula, kind, fitted_on, needed, argument, exclude) {
    key <- list(kind, argument, fitted_on, needed)
    found <- Find(function(entry) identical(entry$key, key), made)
    if (is.null(found)) {
      encoder <- if (kind == "learner") {
        learner_encoder(formula, data, fitted_on, needed, argument, exclude, marked)
      } else {
        new_encoder(formula, data, kind, fitted_on, needed, argument, exclude, marked)
      }
      found <- list(key = key, encoder = encoder)
      made <<- c(made, list(found))
    }
    found$encoder
  }
}
