# Raw columns made plain. The sample's column sets a `reading`, which the frame's column must then fit.

# Rows of a column with its attributes: `[` drops labels and missing codes unless their package is loaded.
take_values <- function(x, rows) {
  if (is.data.frame(x)) {
    return(take_rows(x, rows))
  }
  if (length(dim(x)) == 2) {
    return(x[rows, , drop = FALSE])
  }
  if (inherits(x, "POSIXlt")) {
    return(x[rows])
  }
  values <- .subset(x, rows)
  attributes(values) <- attributes(x)[setdiff(names(attributes(x)), c("names", "dim", "dimnames", "tsp"))]
  values
}

take_rows <- function(data, rows, columns = seq_along(data)) {
  row_names <- attr(data, "row.names")[rows]
  structure(lapply(.subset(data, columns), take_values, rows), row.names = row_names, class = "data.frame")
}

column_type <- function(x) {
  if (is.factor(x) || is.character(x)) return("text")
  if (inherits(x, "Date")) return("date")
  if (inherits(x, "POSIXct")) return("time")
  if (inherits(x, "difftime")) return("duration")
  if (is.logical(x)) return("logical")
  if (is.numeric(x)) "number" else "other"
}

type_phrases <- c(text = "text or a factor", date = "a date", time = "a date with a time", duration = "a duration",
                  logical = "logical", number = "a number", other = "of another type")

plain_column <- function(x, name, keep_blank = FALSE) {
  if (is_labelled(x)) x <- labelled_codes(x)
  if (inherits(x, "integer64")) {
    rlang::check_installed("bit64", "to read `integer64` columns.")
    x <- suppressWarnings(bit64::as.double.integer64(x))
  }
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  type <- if (length(dim(x)) > 2 || (NCOL(x) > 1 && !is.numeric(x))) "other" else column_type(x)
  switch(type,
    other = abort_qma(c(
      "{.var {name}} is of class {.cls {class(x)}}, which can't be used as a variable.",
      i = "Make it a column of numbers, text, logical values or dates, or a factor."
    ), "column_type"),
    text = text_factor(if (is.factor(x)) x else as.vector(x), keep_blank),
    # Doubles, because sums and products of integers overflow.
    number = if (NCOL(x) > 1) matrix(as.double(x), nrow(x), dimnames = list(NULL, colnames(x))) else as.double(x),
    logical = as.vector(x),
    x
  )
}

read_sample_column <- function(x, name, usage, role) {
  if (is.character(x) && usage$bare_only) check_not_identifier(x, name, role)
  keep_blank <- "" %in% usage$strings
  book <- if (is_labelled(x)) code_book(x)
  by_label <- is_labelled(x) && reads_as_category(x, name, usage)
  values <- if (by_label) label_codes(labelled_codes(x), book) else plain_column(x, name, keep_blank)
  if (is.character(x) && usage$bare_only) values <- text_as_logical(values)
  is_text <- is.factor(values) && !by_label
  if (is_text) check_text(values, name, is.factor(x), usage, role)
  reading <- list(
    type = column_type(values), width = NCOL(values), levels = levels(values), ordered = is.ordered(values),
    character = is_text && !is.factor(x), keep_blank = keep_blank,
    book = if (by_label) book, missing = attributes(x)[intersect(c("na_values", "na_range"), names(attributes(x)))],
    units = attr(values, "units"), zone = attr(values, "tzone"), in_calculation = !usage$bare_only,
    by_position = usage$by_position, codes = if (!by_label) book
  )
  list(values = values, reading = reading)
}

read_frame_column <- function(x, name, reading, place, argument) {
  if (is_labelled(x)) check_same_codes(code_book(x), reading$codes, name)
  values <- if (is_labelled(x) && reading$type == "text") {
    frame_categories(x, reading)
  } else {
    plain_column(x, name, reading$keep_blank)
  }
  values <- apply_sample_codes(values, reading)
  values <- convert_type(values, reading, place)
  if (column_type(values) != reading$type || NCOL(values) != reading$width) {
    found <- type_phrases[[column_type(values)]]
    if (is.factor(values)) found <- paste0(found, " (such as ", telling_examples(values), ")")
    abort_qma(c(
      "{.var {name}} is {type_phrases[[reading$type]]} in the sample, but {found} in {.arg population}.",
      i = "Give it the same type in both. Numbers become text when a file has decimal commas or marks for missing."
    ), "column_type")
  }
  if (is.factor(values) && reading$in_calculation) align_levels(values, name, reading, place, argument) else values
}

frame_categories <- function(x, reading) {
  codes <- labelled_codes(x)
  book <- code_book(x)
  labels_match <- any(names(book) %in% reading$levels)
  if (!labels_match && (is.character(codes) || length(book) == 0)) plain_column(codes, "") else label_codes(codes, book)
}

# A frame often holds the bare codes of a column that the sample's file labels.
apply_sample_codes <- function(values, reading) {
  if (length(reading$missing) > 0 && is.numeric(values)) {
    values <- labelled_codes(values, do.call(structure, c(list(0), reading$missing)))
  }
  if (is.numeric(reading$book) && is.numeric(values)) {
    return(label_codes(values, reading$book))
  }
  if (is.character(reading$book) && is.factor(values) && !any(levels(values) %in% names(reading$book))) {
    return(label_codes(as.character(values), reading$book))
  }
  values
}

# Only conversions with one possible meaning. SQLite has no logical or date types of its own.
convert_type <- function(values, reading, place) {
  if (is.logical(values) && reading$type != "logical" && all(is.na(values))) {
    values <- if (reading$type == "text") text_factor(as.character(values)) else as.double(values)
  }
  stored <- isTRUE(place$database)
  switch(paste(column_type(values), "to", reading$type),
    "logical to number" = as.double(values),
    "number to logical" = if (all(values %in% c(0, 1, NA))) values == 1 else values,
    "text to logical" = text_as_logical(values),
    "logical to text" = if (all(reading$levels %in% c("FALSE", "TRUE"))) as_categories(values) else values,
    "number to date" = if (stored) .Date(values) else values,
    "number to time" = if (stored) .POSIXct(values, reading$zone) else values,
    "text to date" = if (all(grepl("^\\d{4}-\\d\\d-\\d\\d$", levels(values)))) {
      as.Date(levels(values), "%Y-%m-%d")[values]
    } else {
      values
    },
    "time to time" = .POSIXct(as.double(values), reading$zone),
    "duration to duration" = .difftime(as.double(values, units = reading$units), reading$units),
    values
  )
}

# A calculation must see the sample's levels in the sample's order. New ones follow, unless their position would count.
align_levels <- function(values, name, reading, place, argument) {
  new <- setdiff(used_levels(values), reading$levels)
  if (length(new) > 0 && length(reading$levels) <= limits$domains) check_same_spelling(new, reading$levels, name)
  if (length(new) > 0 && !reading$character && (reading$ordered || reading$by_position)) {
    abort_no_respondent(describe_level(name, new), tabulate(recode(values, new), length(new)), place, argument)
  }
  levels <- c(reading$levels, new)
  new_factor(recode(values, levels), levels, reading$ordered)
}

check_columns <- function(columns, available, where, argument = NULL) {
  absent <- setdiff(columns, available)
  if (length(absent) > 0) {
    simplify <- function(names) gsub("^(x\\.u\\.feff\\.|\u00ef\\.\\.)|[[:punct:]\ufeff]", "", fold_text(as_utf8(names)))
    similar <- available[simplify(available) %in% simplify(absent)]
    abort_qma(c(
      paste0("Can't find {.var {absent}}", if (!is.null(argument)) ", used in {.arg {argument}},", " in {where}."),
      i = if (length(similar) > 0) "Did you mean {.var {similar}}?",
      i = if (length(available) == 1) "Its only column is {.var {available}}. Was the file's separator right?",
      i = "Every variable must be a column there: one in the workspace is not used in its place."
    ), "missing_column")
  }
  repeated <- intersect(columns, available[duplicated(available)])
  if (length(repeated) > 0) {
    abort_qma(c("More than one column is named {.var {repeated}} in {where}.", i = "Rename or remove the others."),
              "duplicate_column")
  }
}
