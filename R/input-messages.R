# Phrases that the input layer's messages share. They are plain text, to be interpolated and never used as templates.

format_count <- function(count) format(count, big.mark = ",", scientific = FALSE, trim = TRUE, digits = 12)

quote_text <- function(text) ifelse(is.na(text), "NA", paste0("\"", visible_spaces(text), "\""))

# cli folds runs of white space, which would hide the very difference that a message is about.
visible_spaces <- function(text) gsub("(?<= ) | (?= )", "\u00b7", encodeString(as.character(text)), perl = TRUE)

quote_name <- function(name) paste0("`", name, "`")

list_some <- function(items, most = 5, separator = ", ") {
  shown <- paste(utils::head(items, most), collapse = separator)
  if (length(items) > most) paste(shown, "and", format_count(length(items) - most), "more") else shown
}

# Where rows come from, so that a message can point at them.
sample_place <- function(data) list(name = "the sample", unit = "sampled unit", rows = attr(data, "row.names"))

frame_place <- function(block) {
  c(list(name = "`population`", unit = "population unit", frame = TRUE), attr(block, "place"))
}

count_units <- function(count, place) {
  paste0(if (isTRUE(place$partial)) "at least ", format_count(count), " ", place$unit, ifelse(count == 1, "", "s"))
}

describe_rows <- function(flagged, place) {
  positions <- which(flagged)
  units <- count_units(length(positions), place)
  if (isTRUE(place$database)) {
    return(units)
  }
  rows <- if (is.null(place$rows)) as.integer(positions + (place$offset %||% 0)) else place$rows[positions]
  paste0(units, " (row", if (length(rows) > 1) "s", " ", list_some(rows), ")")
}

describe_level <- function(name, level) paste(quote_name(name), "is", quote_text(level))

abort_no_respondent <- function(descriptions, counts, place, argument) {
  cases <- list_some(paste0(descriptions, " (", count_units(counts, place), ")"), separator = "; ")
  abort_qma(c(
    "Nobody responded where {cases}.",
    i = "Merge each such category with another, or drop the variable from {.arg {argument}}."
  ), "empty_level", cases = cases)
}

abort_unknown_values <- function(name, flagged, place, argument) {
  rows <- describe_rows(flagged, place)
  abort_qma(c(
    "{.var {name}} in {.arg {argument}} is missing or infinite for {rows}.",
    i = "No row is dropped for you. Fill in the values, give them a category of their own, or leave the variable out."
  ), "missing_values", rows = rows)
}

`%||%` <- function(x, y) if (is.null(x)) y else x
