# What a calibration step reads of the rows in play and of the population.

read_calibration_step <- function(step, context) {
  unit <- read_units(step$unit, context$data)
  sizes <- tabulate(unit)
  parts <- c(
    list(known_totals(without_predicted(step$formula), step$population, context$sampled, context, "formula")),
    lapply(predict_terms(step, context), function(made) {
      list(encoding = columns_encoding(made$columns), names = colnames(made$columns), totals = made$totals,
           descriptions = quote_name(colnames(made$columns)))
    }),
    if (!is.null(step$unit_formula)) list(unit_totals(step, unit, sizes[unit], context))
  )
  check_nesting(step, unit, context)
  gather <- function(name) lapply(parts, `[[`, name)
  totals <- unname(unlist(gather("totals")))
  if (length(totals) == 0) abort_qma("{.arg formula} gives nothing to calibrate to.", "formula")
  check_limit(length(totals), "columns", "Use fewer variables or categories.")
  moves <- lapply(parts, function(part) part$moves %||% matrix(0, length(part$totals), 0))
  moves <- if (any(lengths(moves) > 0)) as.matrix(Matrix::bdiag(moves))
  settings <- list(link = if (step$link == "logit") "logistic" else step$link, bounds = step$bounds)
  z <- list(encoding = Reduce(bind_encodings, gather("encoding")), names = unlist(gather("names")),
            descriptions = unlist(gather("descriptions")), merged = unlist(gather("merged")))
  read <- list(unit = unit, responded = rep(TRUE, length(sizes)), stays = rep(TRUE, length(unit)), z = list(matrix = z),
               response = list(method = "calibration", settings = settings, reads = "matrix", totals = totals,
                               moves = moves))
  with_limits(read, step$limits)
}

# The core's limits are on a unit's whole weight.
with_limits <- function(step, limits) {
  step$limits <- limits
  step$response$settings$limits <- if (!is.null(limits)) as.vector(outer(limits, tabulate(step$unit)))
  step
}

without_predicted <- function(formula) {
  terms <- attr(stats::terms(formula, allowDotAsName = TRUE), "term.labels")
  nested <- Filter(function(term) !is_predicted(term) && length(predicted_terms(call("~", term))) > 0,
                   lapply(terms, str2lang))
  if (length(nested) > 0) {
    abort_qma(c("{.code {deparse1(nested[[1]])}} has no known total: {.fn predicted} must be a term by itself here.",
                i = "Put the other variables inside it, as predictors."), "formula")
  }
  # Each term is also taken away, which leaves the intercept as it was.
  for (term in predicted_terms(formula)) formula[[2]] <- call("-", formula[[2]], term)
  if (length(predicted_terms(formula)) == 0) formula else stats::update.formula(formula, ~.)
}

# A formula's columns, with the population's `totals` of them.
known_totals <- function(formula, population, sampled, context, argument) {
  encoder <- new_encoder(formula, context$data, "matrix", TRUE, TRUE, argument)
  population <- read_population(population, sampled)
  population$progress <- context$control$progress
  population <- settle_totals(population, sampled, list(encoder))
  if (isTRUE(population$is_from_weights)) {
    warn_doubt("population_size", "The population gives only shares, so the weights keep the sum that they had.",
               "Means are calibrated, but totals are not. Add the size, as in `list(N = 6194, ...)`.")
  }
  totals <- population_totals(population, encoder)
  # The rows in play may be respondents that no step has reweighted.
  check_totals(sampled, encoder, totals, population, respondents_only = length(context$weighting$steps) == 0)
  check_weight_sum(sampled, population, length(context$weighting$steps) > 0)
  moves <- if (length(population$moves) > 0) match_moves(population, encoder)[-1, , drop = FALSE]
  c(public_encoding(encoder), list(totals = totals, moves = moves))
}

# Undercoverage can leave the weights well short, and a design of respondents alone shorter still.
check_weight_sum <- function(sampled, population, is_adjusted) {
  ratio <- sum(sampled$weights) / (population$size %||% NA)
  is_far <- isTRUE(ratio > 1.25 || (is_adjusted && ratio < 0.5))
  job <- list(sampled = sampled, population = population_record(population))
  # Weights of 1 stand for having none.
  if (is_far && any(sampled$weights != 1) && unexplained_size(job) != 0) {
    warn_doubt("population_size",
               sprintf("The population has %s units, but the weights add up to %s, further off than sampling explains.",
                       format_count(population$size), format_count(round(sum(sampled$weights)))),
               "Check that both count the same units, and that the totals aren't in thousands.")
  }
}

# A column that counts units is divided among each unit's rows.
unit_totals <- function(step, unit, sizes, context) {
  check_constant(list(step$unit_formula), context$data, unit, step$unit,
                 "`unit_formula` describes whole units. Put the rows' own variables in `formula`.")
  sampled <- replace(context$sampled, "weights", list(context$sampled$weights / sizes))
  part <- reworded(known_totals(step$unit_formula, step$unit_population, sampled, context, "unit_formula"),
                   function(text) gsub("`population`", "`unit_population`", text, fixed = TRUE))
  part$encoding$value <- lapply(part$encoding$value, `/`, sizes)
  name <- deparse1(step$unit[[2]])
  part$names <- paste0(part$names, " [", name, "]")
  part$descriptions <- paste0(part$descriptions, ", counting each ", quote_name(name))
  part
}
