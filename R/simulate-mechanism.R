# How a simulation's samples and respondents come about, as plain data with an entry for each unit of the frame.

read_mechanism <- function(sampling, nonresponse, population, seed) {
  if (!inherits(sampling, "qma_sampling")) {
    abort_qma(c("{.arg sampling} must say how to draw a sample, as in {.code sampling_stratified(~ region, 50)}.",
                i = "See {.code ?sampling_poisson} for the designs."), "argument")
  }
  design <- switch(sampling$kind,
    poisson = list(probabilities = read_probabilities(sampling$formula, population, "sampling", zero = FALSE)),
    stratified = read_strata(sampling, population),
    cluster = read_clusters(sampling, population)
  )
  list(sampling = c(unclass(sampling)[c("kind", "label")], design), seed = seed,
       chances = read_probabilities(nonresponse, population, "nonresponse", zero = TRUE))
}

read_probabilities <- function(formula, population, argument, zero) {
  is_constant <- rlang::is_formula(formula, lhs = FALSE) && is_one_number(formula[[2]])
  values <- if (is_constant) rep(as.double(formula[[2]]), nrow(population)) else
    read_numeric(formula, population, argument)
  faulty <- values > 1 | values < 0 | (values == 0 & !zero)
  if (any(faulty)) {
    abort_qma(c(
      "{.code {deparse1(formula[[2]])}} in {.arg {argument}} must be a probability{if (zero) '' else ' above 0'},
       and isn't for {describe_rows(faulty, sample_place(population))}.",
      i = "Give probabilities, not weights, percentages or log odds. {.code pmin(p, 1)} caps them at 1."
    ), "values")
  }
  values
}

# The combinations of a formula's variables: each unit's code, and each combination's label.
read_groups <- function(formula, population) {
  read <- read_variables(read_terms(formula, population, "sampling")$expressions, formula, population, "sampling", "by")
  place <- sample_place(population)
  codes <- rep(1L, nrow(population))
  values <- lapply(read$variables, variable_values, read$columns, read$source, nrow(population), place)
  for (position in seq_along(values)) {
    unknown <- is_unknown(values[[position]])
    if (any(unknown)) abort_unknown_values(read$variables[[position]]$name, unknown, place, "sampling")
    codes <- group_codes(values[[position]], codes)
  }
  first <- first_positions(codes)
  label <- function(x) if (is.numeric(x)) number_labels(x[first]) else as.character(x[first])
  list(codes = codes, count = length(first), labels = do.call(paste, c(lapply(values, label), sep = ".")))
}

read_clusters <- function(sampling, population) {
  groups <- read_groups(sampling$formula, population)
  if (sampling$n > groups$count) {
    abort_qma(c("Can't draw {sampling$n} clusters: {.arg population} has {groups$count}.", i = "Lower {.arg n}."),
              "sampling")
  }
  list(codes = groups$codes, count = groups$count, n = sampling$n)
}

read_strata <- function(sampling, population) {
  groups <- read_groups(sampling$formula, population)
  available <- tabulate(groups$codes)
  n <- if (is_one_size(sampling$n)) pmin(sampling$n, available) else stratum_sizes(sampling$n, groups, population)
  refuse <- function(faulty, problem, way_out) {
    if (any(faulty)) {
      names <- if (length(groups$labels) > 0) quote_text(groups$labels) else "the frame"
      cases <- list_some(paste(n, "of", available, "in", names)[faulty], separator = "; ")
      abort_qma(c("{problem}: {cases}.", i = "{way_out}"), "sampling", cases = cases)
    }
  }
  refuse(n != round(n) | n < 1, "Sample sizes must be whole numbers above 0", "Round them up.")
  refuse(n > available, "Can't draw more units than a stratum has", "Lower those sample sizes.")
  refuse(n == 1 & available > 1, "One unit from a stratum gives no variance", "Draw at least two, or merge strata.")
  list(codes = groups$codes, count = groups$count, n = as.integer(n))
}

stratum_sizes <- function(n, groups, population) {
  if (inherits(n, "formula")) {
    by_unit <- read_numeric(n, population, "n")
    sizes <- by_unit[first_positions(groups$codes)]
    if (any(by_unit != sizes[groups$codes])) {
      abort_qma("{.code {deparse1(n[[2]])}} in {.arg n} must be the same for all the units of a stratum.", "sampling")
    }
    return(sizes)
  }
  given <- as_utf8(rlang::names2(n))
  if (length(given) != groups$count || anyDuplicated(given) > 0 || !setequal(given, groups$labels)) {
    absent <- setdiff(groups$labels, given)
    extra <- setdiff(given, c(groups$labels, ""))
    abort_qma(c(
      "{.arg n} must name each stratum once.",
      x = if (length(absent) > 0) "It has no size for {list_some(quote_text(absent), 10)}.",
      x = if (length(extra) > 0) "The frame has no stratum {list_some(quote_text(extra), 10)}.",
      i = "One number without a name is drawn from every stratum."
    ), "sampling")
  }
  as.double(n)[match(groups$labels, given)]
}
