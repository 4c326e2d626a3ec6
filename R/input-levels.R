# A categorical variable's levels, and its values as their codes.

as_categories <- function(values, name, argument) {
  if (is.factor(values)) {
    return(values)
  }
  if (is.logical(values)) {
    return(new_factor(values + 1L, c("FALSE", "TRUE")))
  }
  if (is.matrix(values)) {
    abort_qma("{.code {name}} in {.arg {argument}} has several columns, so it can't define categories.", "formula")
  }
  distinct <- sort(unique(values[!is_unknown(values)]))
  check_limit(length(distinct), "domains", "Group the values of {.var {name}} in {.arg {argument}}, as with {.fn cut}.")
  labels <- number_labels(distinct)
  new_factor(match(labels, unique(labels))[match(unclass(values), unclass(distinct))], unique(labels))
}

# A category can respond to the survey and still leave one outcome blank. While such categories hold at most 1% of
# the sample, they are counted with the one that has most respondents, and the result says so.
merged_levels <- function(values, levels, rows) {
  blank <- setdiff(if (!is.null(rows$marked)) used_levels(values[rows$marked]), levels)
  units <- if (length(blank) > 0) sum(values %in% blank) else 0
  if (units > 0 && units <= 0.01 * length(values)) {
    respondents <- tabulate(recode(values[rows$fitted_on], levels), length(levels))
    list(from = blank, into = levels[order(-respondents, levels, method = "radix")[1]], units = units)
  }
}

level_codes <- function(values, variable) {
  codes <- recode(values, c(variable$levels, variable$merged$from))
  if (!is.null(variable$merged)) {
    codes[which(codes > length(variable$levels))] <- match(variable$merged$into, variable$levels)
  }
  codes
}

abort_new_levels <- function(variable, values, place, argument) {
  new <- setdiff(used_levels(values), c(variable$levels, variable$merged$from))
  if (isTRUE(place$frame)) check_same_spelling(new, variable$levels, variable$name)
  abort_no_respondent(describe_level(variable$name, new), tabulate(recode(values, new), length(new)), place, argument)
}
