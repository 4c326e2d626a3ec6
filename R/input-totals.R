# Population totals, given as survey::calibrate()'s vector or as a list.

is_total <- function(x) is.numeric(x) || inherits(x, "integer64") || (is.logical(x) && all(is.na(x)))

total_entries <- function(population) {
  is_list <- is.list(population) && !is.object(population)
  if (length(population) == 0 || !(is_list || (is_total(population) && length(dim(population)) < 2))) {
    abort_qma(c(
      "{.arg population} must be a data frame, a database table or named totals, not {.cls {class(population)}}.",
      i = "Totals look like {.code list(N = 6194, income = 3914069, sex = c(F = 3100, M = 3094))}."
    ), "population")
  }
  if (is_list) population else as.list(plain_column(population, "population"))
}

read_totals <- function(population) {
  entries <- total_entries(population)
  names <- as_utf8(rlang::names2(population))
  faulty <- names[!vapply(entries, is_total, NA)]
  if (length(faulty) > 0) abort_qma("The totals for {.var {faulty}} in {.arg population} must be numbers.", "totals")
  if (!"(Intercept)" %in% names) names[names == "N" & lengths(entries) == 1] <- "(Intercept)"
  totals <- unlist(unname(Map(flatten_totals, entries, names)))
  size <- unname(totals[names(totals) == "(Intercept)"])
  if (length(size) > 0 && !all(is.finite(size) & size > 0)) {
    abort_qma("The size of {.arg population} must be a positive number, not {size}.", "totals")
  }
  list(kind = "totals", size = if (length(size) > 0) size[1], totals = totals,
       entries = stats::setNames(entries, names))
}

# Another survey's estimates come with `moves`: the columns of a square root of their covariance.
read_estimated_totals <- function(estimates) {
  population <- read_totals(stats::coef(estimates))
  covariance <- as.matrix(stats::vcov(estimates))
  if (anyNA(covariance)) {
    abort_qma(c("Some totals in {.arg population} have no standard error.",
                i = "Estimate them again, or give {.code coef()} of them to treat them as exact."), "totals")
  }
  errors <- sqrt(pmax(diag(covariance), 0))
  errors[errors < 1e-9 * abs(population$totals)] <- 0
  spectrum <- eigen(covariance * tcrossprod(reciprocal(errors)), symmetric = TRUE)
  kept <- spectrum$values > 1e-9
  population$moves <- errors * sweep(spectrum$vectors[, kept, drop = FALSE], 2, sqrt(spectrum$values[kept]), `*`)
  population
}

# What each move does to the population's size, and to the totals of an encoder's columns.
match_moves <- function(population, encoder) {
  totals <- function(population) c(population$totals["(Intercept)"], match_totals(population, encoder))
  moved <- function(move) totals(replace(population, "totals", list(population$totals + 1e-3 * population$moves[, move])))
  unname(vapply(seq_len(ncol(population$moves)), moved, totals(population)) - totals(population)) / 1e-3
}

# A category's counts, or a table of several, get the names of model.matrix().
flatten_totals <- function(entry, name) {
  values <- as.double(entry)
  labels <- if (length(dim(entry)) > 1) dimnames(entry) else list(names(entry))
  variables <- if (length(labels) > 1) strsplit(name, ":", fixed = TRUE)[[1]] else name
  if (length(labels) > 1 && all(nzchar(rlang::names2(labels)))) variables <- names(labels)
  if (any(name == "(Intercept)", identical(labels, list(name)), lengths(labels) == 0,
          length(variables) != length(labels))) {
    return(stats::setNames(values, rep(if (length(values) == 1) name else "", length(values))))
  }
  stats::setNames(values, cross_text(Map(function(name, labels) paste0(name, as_utf8(labels)), variables, labels), ":"))
}

# Backticks, factor() and the order within an interaction don't change which total is meant.
total_key <- function(names) {
  names <- gsub("(^|:)(?:as\\.)?factor\\(([^(),]*)\\)", "\\1\\2", gsub("`", "", names, fixed = TRUE), perl = TRUE)
  parts <- strsplit(names, ":", fixed = TRUE)
  owner <- rep(seq_along(parts), lengths(parts))
  parts <- as.character(unlist(parts))
  sorted <- split(parts[order(owner, parts, method = "radix")], factor(owner, seq_along(names)))
  vapply(sorted, paste, "", collapse = ":", USE.NAMES = FALSE)
}

match_totals <- function(population, encoder) {
  learnt <- variable_names(Filter(function(variable) variable$from_sample, encoder$variables))
  if (length(learnt) > 0) {
    abort_qma(c(
      "{.code {learnt}} in {.arg {encoder$argument}} depend{?s/} on the sample's values, so totals can't be matched.",
      i = "Give {.arg population} as a frame, or use fixed terms such as {.code x + I(x^2)} or stated cut points."
    ), "basis")
  }
  totals <- population$totals
  if (!all(nzchar(names(totals)))) abort_totals("Some totals in {.arg population} have no name.", encoder)
  names(totals) <- total_key(names(totals))
  wanted <- total_key(encoder$names)
  conflicting <- names(totals)[which(totals != totals[names(totals)])]
  unclear <- encoder$names[wanted %in% c(conflicting, wanted[duplicated(wanted)])]
  if (length(unclear) > 0) {
    abort_qma(c("More than one total or column goes by the name {.val {unique(unclear)}}.",
                i = "Give each total once, and rename a variable named like another's level."), "totals")
  }
  for (variable in encoder$variables[is_categorical(encoder$variables)]) {
    totals <- complete_margin(totals, variable, encoder, population)
  }
  found <- unname(totals[wanted])
  absent <- encoder$names[!is.finite(found)]
  if (length(absent) > 0) {
    abort_totals("{.arg population} has no total for {list_some(quote_text(absent), 10)}.", encoder)
  }
  check_cells_cover(totals, wanted, encoder)
  found
}

abort_totals <- function(problem, encoder, .envir = parent.frame()) {
  problem <- cli::format_inline(problem, .envir = .envir)
  abort_qma(c(
    "{problem}",
    i = "{.arg {encoder$argument}} needs totals named {list_some(quote_text(encoder$names), 30)}.",
    i = if (encoder$intercept) "The population's size is {.code (Intercept)}, or {.code N} in a list."
  ), "totals")
}

# Checks one variable's counts against the respondents' levels and the size, and works out the one left implicit.
complete_margin <- function(totals, variable, encoder, population) {
  keys <- total_key(paste0(variable$label, variable$levels))
  prefix <- total_key(variable$label)
  if (variable$logical && prefix %in% names(totals)) totals[paste0(prefix, "TRUE")] <- totals[[prefix]]
  check_extra_levels(totals, keys, prefix, variable, encoder, population)
  counts <- totals[keys]
  size <- unname(totals["(Intercept)"])
  if (any(counts < 0, na.rm = TRUE)) {
    abort_qma("The counts for {.var {variable$name}} in {.arg population} can't be negative.", "totals")
  }
  rest <- size - sum(counts, na.rm = TRUE)
  if (is.na(size)) {
    if (!anyNA(counts)) totals["(Intercept)"] <- sum(counts)
  } else if (rest < -1e-8 * size || (!anyNA(counts) && rest > 1e-8 * size)) {
    abort_qma(c(
      "The counts for {.var {variable$name}} add up to {format_count(size - rest)}, but the size of
       {.arg population} is {format_count(size)}.",
      i = "Make them agree. If the rest are in a category where nobody responded, merge it with another."
    ), "totals")
  } else if (identical(unname(which(is.na(counts))), 1L) && !keys[1] %in% names(totals)) {
    totals[keys[1]] <- rest
  }
  totals
}

# Extra totals are ignored, but not a count of units in a category that no respondent can stand for.
check_extra_levels <- function(totals, keys, prefix, variable, encoder, population) {
  extra <- totals[!names(totals) %in% c(keys, prefix, total_key(encoder$names)) & !is.na(totals) & totals != 0]
  entry <- population$entries[total_key(names(population$entries)) == prefix]
  if (length(entry) > 0 && !is.null(names(entry[[1]]))) {
    extra <- extra[names(extra) %in% total_key(paste0(prefix, as_utf8(names(entry[[1]]))))]
  } else {
    others <- setdiff(encoder$sample_columns, c(prefix, NA))
    for (other in others[startsWith(others, prefix)]) extra <- extra[!startsWith(names(extra), other)]
    extra <- extra[startsWith(names(extra), prefix) & !grepl(":", names(extra), fixed = TRUE)]
  }
  if (length(extra) > 0) {
    levels <- substring(names(extra), nchar(prefix) + 1)
    check_same_spelling(levels, variable$levels, variable$name)
    abort_no_respondent(describe_level(variable$name, levels), extra, frame_place(NULL), encoder$argument)
  }
}

# The same for combinations of categories, whose counts must leave no unit out.
check_cells_cover <- function(totals, wanted, encoder) {
  for (crossing in encoder$crossings) {
    variables <- encoder$variables[crossing$members]
    if (length(variables) < 2 || prod(crossing$sizes) > 1e5) next
    codes <- as.list(expand.grid(lapply(crossing$sizes, seq_len)))
    empty <- is.na(find_cells(replace(crossing, "members", list(seq_along(codes))), codes))
    names <- cross_text(lapply(variables, function(variable) paste0(variable$label, variable$levels)), ":")
    counts <- totals[total_key(names[empty])]
    held <- which(counts > 0)
    if (length(held) > 0) {
      abort_no_respondent(describe_cells(variables, lapply(codes, `[`, which(empty)[held])), counts[held],
                          frame_place(NULL), encoder$argument)
    }
  }
  size <- unname(totals["(Intercept)"])
  if (encoder$kind == "cells" && isTRUE(abs(sum(totals[wanted]) - size) > 1e-8 * size)) {
    abort_qma(c(
      "The counts of the classes in {.arg {encoder$argument}} add up to {format_count(sum(totals[wanted]))}, but the
       size of {.arg population} is {format_count(size)}.",
      i = "Make them agree. If the rest are in a class where nobody responded, merge it with another."
    ), "totals")
  }
}
