check_sensitivity <- function(x) check_format(x, result_format)

#' @rdname qma_sensitivity
#' @usage NULL
#' @export
as.data.frame.qma_sensitivity <- function(x, row.names = NULL, optional = FALSE, ...) { # nolint: object_name_linter.
  table <- check_sensitivity(x)$table
  row.names(table) <- row.names
  table
}

#' @rdname qma_sensitivity
#' @param digits,rows Whole numbers: the significant digits, and the most rows, to print.
#' @export
print.qma_sensitivity <- function(x, digits = max(3, getOption("digits") - 2), rows = 30, ...) {
  table <- as.data.frame(x)
  cat("Sensitivity of the ", x$statistic, " to response that depends on the outcome\n", sep = "")
  cat(strwrap(tilt_descriptions(x$scales), getOption("width") - 2, exdent = 2), "", sep = "\n")

  shown <- utils::head(table[order(rep_len(seq_len(nrow(x$original)), nrow(table))), ], rows)
  notes <- unique(shown$note[!is.na(shown$note)])
  shown$note <- if (length(notes) > 0) ifelse(is.na(shown$note), "", paste0("[", match(shown$note, notes), "]"))
  numbers <- match(c("estimate", "std.error", "conf.low", "conf.high"), names(shown))
  values <- as.matrix(shown[numbers])
  for (term in split(seq_len(nrow(shown)), shown$term)) {
    largest <- max(abs(values[term, ]), 0, na.rm = TRUE)
    decimals <- if (largest > 0) max(digits - 1 - floor(log10(largest)), 0) else 0
    shown[term, numbers] <- formatC(values[term, , drop = FALSE], format = "f", digits = decimals, big.mark = ",")
  }
  names(shown)[numbers] <- c("estimate", "SE", paste(signif(50 * (1 + c(-1, 1) * x$level), 4), "%"))
  print(shown, row.names = FALSE)
  if (nrow(table) > rows) cat("... and", count_of(nrow(table) - rows, "more row"), "in as.data.frame()\n")
  if (length(notes) > 0) {
    cat("", strwrap(paste0("[", seq_along(notes), "] ", notes), getOption("width") - 2, exdent = 4), sep = "\n")
  }
  invisible(x)
}

tilted_scale <- function(link) {
  c(logistic = "logit p", raking = "log p", linear = "-1/p", bounded = "the bounded logit")[link]
}

tilt_descriptions <- function(scales) {
  figure <- function(values) vapply(signif(values, 6), format, "")
  c(
    sprintf("For %s, %s gains tilt * (%s %s %s) / %s.", scales$outcome, tilted_scale(scales$link), scales$by,
            ifelse(scales$mean < 0, "+", "-"), figure(abs(scales$mean)), figure(scales$sd)),
    if (any(scales$replaced)) "Logistic calibration stands in for the response model, so tilt 0 differs from the fit."
  )
}

#' @rdname qma_sensitivity
#' @param panels A whole number: the most estimates to draw, each in a panel of its own.
#' @export
autoplot.qma_sensitivity <- function(object, panels = 12, ...) {
  table <- as.data.frame(object)
  count <- nrow(object$original)
  shown <- min(count, check_whole(panels))
  labels <- short_labels(panel_labels(object))
  points <- data.frame(table[c("tilt", "estimate", "conf.low", "conf.high")], panel = factor(labels, labels))
  points <- points[as.integer(points$panel) <= shown, ]
  # A tilt without an estimate breaks the line, but must not stretch the axis.
  solved <- points$tilt[!is.na(points$estimate)]
  if (length(solved) > 0) points <- points[points$tilt >= min(solved) & points$tilt <= max(solved), ]
  original <- data.frame(estimate = object$original$estimate, panel = factor(labels, labels))[seq_len(shown), ]
  unsolved <- table$tilt[startsWith(table$note, "no solution") %in% TRUE]
  caption <- c(
    paste0("Dashed line: the fit.",
           if (!all(is.na(points$conf.low))) sprintf(" Bars: %s%% intervals.", 100 * object$level)),
    if (length(unsolved) > 0) paste0("No solution at tilt ", list_some(signif(unique(unsolved), 3), 8), "."),
    if (shown < count) sprintf("The first %s of %s estimates.", shown, format_count(count))
  )
  blue <- plot_colours[["blue"]]
  ggplot2::ggplot(points, ggplot2::aes(.data$tilt, .data$estimate)) +
    ggplot2::geom_hline(ggplot2::aes(yintercept = .data$estimate), original, linetype = "dashed", colour = "grey30",
                        na.rm = TRUE) +
    ggplot2::geom_linerange(ggplot2::aes(ymin = .data$conf.low, ymax = .data$conf.high), colour = plot_colours[["sky"]],
                            linewidth = 1, na.rm = TRUE) +
    (if (length(unique(points$tilt)) > 1) ggplot2::geom_line(colour = blue, na.rm = TRUE)) +
    ggplot2::geom_point(colour = blue, size = 2, na.rm = TRUE) +
    ggplot2::facet_wrap("panel", scales = "free_y") +
    ggplot2::scale_y_continuous(labels = axis_numbers) +
    ggplot2::labs(
      title = "If response depends on the outcome", y = paste("Estimated", object$statistic),
      x = paste0("Tilt: the change in ", paste(unique(tilted_scale(object$scales$link)), collapse = " or "),
                 " for one standard deviation of ",
                 if (length(unique(object$scales$by)) == 1) short_labels(object$scales$by[1], 30) else "the outcome"),
      caption = paste(caption, collapse = "\n")
    ) +
    plot_theme()
}

panel_labels <- function(x) {
  if (length(x$domains) == 0) {
    return(x$original$term)
  }
  domains <- do.call(paste, c(unname(x$original[x$domains]), sep = ", "))
  paste0(if (length(unique(x$original$term)) > 1) x$original$term else paste(x$domains, collapse = ", "), ": ", domains)
}

#' @rdname qma_sensitivity
#' @export
plot.qma_sensitivity <- function(x, ...) invisible(print(autoplot(x, ...)))
