# A term such as poly(x, 2) or I(x - mean(x)) depends on the rows that it sees. What it learns from the sample is
# written into its expression, so that any block of the frame is transformed in the same way.

remember_basis <- function(variable, columns, source) {
  variable$from_sample <- FALSE
  if (is.name(variable$expression) || length(variable$columns) == 0) {
    return(variable)
  }
  mask <- calculation_mask(variable, columns, source)
  complete <- which(!Reduce(`|`, lapply(mask, is_unknown)))
  works <- function(mask) {
    values <- tryCatch(calculate(variable$expression, mask, source), error = function(error) NULL)
    is.atomic(values) && NROW(values) == NROW(mask[[1]]) && !all(is.na(values))
  }
  if (!works(mask)) {
    mask <- lapply(mask, take_values, complete)
    # The fault is reported when the values are asked for.
    if (length(complete) == 0 || !works(mask)) return(variable)
  }
  values <- calculate(variable$expression, mask, source)
  fixed <- fix_expression(variable$expression, mask, source, outermost = TRUE)
  if (!goes_row_by_row(fixed, values, mask, source)) {
    abort_qma(c(
      "{.code {variable$name}} in {.arg {source$argument}} gives a unit a value that depends on the other rows.",
      i = "Add it to the data as a column, calculated in the same way for the sample and for any frame."
    ), "basis")
  }
  variable$from_sample <- !identical(fixed, variable$expression) &&
    !goes_row_by_row(variable$expression, values, mask, source, may_fail = is.factor(values))
  variable$expression <- fixed
  variable
}

fix_expression <- function(expression, mask, source, outermost = FALSE) {
  if (!is.call(expression) || !any(all.vars(expression) %in% names(mask))) {
    return(expression)
  }
  values <- tryCatch(calculate(expression, mask, source), error = function(error) NULL)
  if (is.null(values)) {
    return(expression)
  }
  if (NROW(values) != NROW(mask[[1]])) {
    return(values)
  }
  for (position in seq_along(expression)[-1]) {
    if (is.call(expression[[position]])) expression[[position]] <- fix_expression(expression[[position]], mask, source)
  }
  tryCatch(switch(function_name(expression),
    cut = fix_cut(expression, values, mask, source),
    factor = , as.factor = , ordered = , as.ordered = fix_factor(expression, mask, source, outermost),
    scale = fix_scale(expression, values),
    I = , `(` = expression,
    stats::makepredictcall(values, expression)
  ), error = function(error) expression)
}

fix_scale <- function(expression, values) {
  as.call(list(quote(base::scale), match.call(base::scale, expression)$x,
               center = attr(values, "scaled:center") %||% FALSE, scale = attr(values, "scaled:scale") %||% FALSE))
}

# cut(x, 3) divides the sample's range. The outer classes are left open, since the frame's range is wider.
fix_cut <- function(expression, values, mask, source) {
  expression <- match.call(base::cut.default, expression)
  breaks <- calculate(expression$breaks, mask, source)
  if (is.numeric(breaks) && length(breaks) == 1 && is.factor(values)) {
    range <- range(calculate(expression$x, mask, source), na.rm = TRUE)
    inner <- seq.int(range[1], range[2], length.out = breaks + 1)[-c(1, breaks + 1)]
    expression$breaks <- c(-Inf, inner, Inf)
    expression$labels <- levels(values)
  }
  expression
}

# A factor that is only matched by label stays as it is, so that a new level in the frame can be named.
fix_factor <- function(expression, mask, source, outermost) {
  ordered <- function_name(expression) %in% c("ordered", "as.ordered")
  call <- match.call(base::factor, expression)
  if (!is.null(call$levels) || (outermost && is.null(call$labels))) {
    return(expression)
  }
  call[[1]] <- quote(base::factor)
  call$levels <- levels(as.factor(calculate(call$x, mask, source)))
  if (ordered) call$ordered <- TRUE
  call
}

# Whether parts of the sample, taken alone, get the values that they have in the whole.
goes_row_by_row <- function(expression, values, mask, source, may_fail = FALSE) {
  rows <- NROW(values)
  spread <- unique(round(seq(1, rows, length.out = min(rows, 200))))
  comparable <- function(x) if (is.factor(x)) as.character(x) else as.vector(unclass(x))
  ranked <- order(comparable(values)[seq_len(rows)], method = "radix", na.last = NA)
  singles <- unique(c(ranked[c(1, length(ranked))], 1, rows))
  parts <- c(list(rev(spread), rep(spread[seq_len(ceiling(length(spread) / 2))], 2)), lapply(singles, rep, 2))
  all(vapply(parts, function(part) {
    alone <- tryCatch(calculate(expression, lapply(mask, take_values, part), source), error = function(error) NULL)
    if (is.null(alone)) {
      return(may_fail)
    }
    size <- if (is.numeric(values)) max(abs(unclass(values)[is.finite(values)]), 1e-300)
    isTRUE(all.equal(comparable(take_values(values, part)), comparable(alone), tolerance = 1e-8, scale = size))
  }, NA))
}
