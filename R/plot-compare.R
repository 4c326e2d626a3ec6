#' @rdname qma_compare
#' @export
plot.qma_comparison <- function(x, term = NULL, ...) autoplot(x, term = term)

#' @rdname qma_compare
#' @export
autoplot.qma_comparison <- function(object, term = NULL, ...) {
  table <- as.data.frame(object)
  domains <- table[seq_len(match("estimator", names(table)) - 1)][-1]
  data <- table[c("term", interval_columns)]
  data$estimator <- factor(table$estimator, names(estimator_labels), estimator_labels)
  data$panel <- if (length(domains) > 0) table$term else "Terms"
  data$label <- if (length(domains) > 0) domain_labels(domains) else table$term
  own <- data$estimator == "QMA"
  chosen <- choose_terms(data[own, ], term)
  data <- data[data$term %in% chosen$data$term, ]
  absent <- setdiff(estimator_labels, data$estimator[!is.na(data$estimate)])
  caption <- c(if (length(absent) > 0) paste0("Not available: ", list_some(absent), "."), chosen$caption)
  draw <- if (nrow(chosen$data) <= 9) comparison_panels else comparison_rows
  draw(data, attr(object, "statistic"), attr(object, "level"), caption) + ggplot2::labs(title = "Five estimators compared")
}

# A few estimates have a panel each, with every estimator's interval.
comparison_panels <- function(data, statistic, level, caption) {
  if (length(unique(data$term)) > 1 && any(data$label != data$term)) data$label <- paste0(data$term, ": ", data$label)
  data$panel <- in_order(data$label, 26)
  own <- data[data$estimator == "QMA", ]
  ggplot2::ggplot(data, ggplot2::aes(.data$estimate, .data$estimator, colour = .data$estimator == "QMA")) +
    ggplot2::geom_vline(ggplot2::aes(xintercept = .data$estimate), own, colour = "grey60", linetype = 2, na.rm = TRUE) +
    ggplot2::geom_linerange(ggplot2::aes(xmin = .data$conf.low, xmax = .data$conf.high), linewidth = 0.6, na.rm = TRUE,
                            orientation = "y") +
    ggplot2::geom_point(size = 2.2, na.rm = TRUE) +
    ggplot2::facet_wrap("panel", scales = "free_x", ncol = if (nrow(own) > 4) 3 else 2) +
    ggplot2::scale_y_discrete(limits = rev(unname(estimator_labels))) +
    number_axis(ggplot2::scale_x_continuous, nrow(own)) +
    ggplot2::scale_colour_manual(values = c("FALSE" = "grey30", "TRUE" = plot_colours[["blue"]]), guide = "none") +
    plot_labels(NULL, c(interval_caption(data, level), caption), x = paste("Estimated", statistic), y = NULL)
}

# Many have a row each: the result's own interval, with the other estimators marked along it.
comparison_rows <- function(data, statistic, level, caption) {
  own <- data$estimator == "QMA"
  plot <- interval_plot(data[own, ], statistic, level, c("Blue dots and their lines are QMA.", caption))
  # Each estimate's rows end with its own.
  others <- data[!own, c("estimator", "estimate")]
  others[c("panel", "place")] <- plot$data[cumsum(own)[!own] + 1, c("panel", "place")]
  marks <- ggplot2::geom_point(ggplot2::aes(colour = .data$estimator, shape = .data$estimator),
                               others[!is.na(others$estimate), ], size = if (is.factor(others$place)) 1.8 else 0.7)
  plot$layers <- append(plot$layers, marks, after = 1)
  plot +
    ggplot2::scale_colour_manual(values = unname(plot_colours[c("black", "orange", "green", "purple")])) +
    ggplot2::scale_shape_manual(values = c(4, 0, 2, 5)) +
    ggplot2::guides(shape = ggplot2::guide_legend(override.aes = list(size = 2.2)))
}
