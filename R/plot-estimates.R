# Estimates with their intervals: a labelled row for each, or if there are too many to label, a column by rank.

plot_estimates <- function(result, outcomes, term, level) {
  table <- as.data.frame(result, level = level)
  uses <- row_problems(result$job)
  job <- result$job
  # Without domains, an outcome's levels or quantiles share a panel. Different outcomes have different scales.
  if (is.null(job$domains)) {
    names <- outcome_names(job)
    panel <- vapply(uses, function(used) paste(names[used], collapse = "/"), "")
    label <- table$term
  } else {
    panel <- table$term
    label <- domain_labels(result$table[-1])
  }
  data <- cbind(table[c("term", interval_columns)], panel = panel, label = label)
  if (!is.null(outcomes)) data <- data[vapply(uses, function(used) any(used %in% outcomes), NA), ]
  chosen <- choose_terms(data, term)
  title <- paste0("Estimates", if (!is.null(job$domains)) paste(" by", list_some(names(job$domains$table), 3)))
  interval_plot(chosen$data, job$statistic$name, level, chosen$caption) + ggplot2::labs(title = title)
}

interval_columns <- c("estimate", "conf.low", "conf.high")

labelled_rows <- 50

domain_labels <- function(columns) do.call(paste, c(unname(lapply(columns, as.character)), sep = ", "))

# Unless terms are named, panels are kept to as many as can be read.
choose_terms <- function(data, term, most = NULL) {
  panels <- unique(data$panel)
  most <- most %||% if (max(table(data$panel)) > 12) 3 else 9
  first_terms <- unique(data$term[data$panel %in% utils::head(panels, most)])
  chosen <- choose_panels(term, data$term, "term", length(first_terms))
  list(data = data[data$term %in% chosen$shown, ], caption = chosen$caption)
}

interval_caption <- function(data, level) {
  if (!all(is.na(data$conf.low))) paste0("Lines are ", format(100 * level), "% confidence intervals.")
}

# `data` has a row for each estimate, with its `panel` and `label`. The plot's data gains each one's `place`.
interval_plot <- function(data, statistic, level, caption) {
  ranked <- max(table(data$panel)) > labelled_rows
  same_rows <- length(unique(split(data$label, data$panel))) == 1
  data$place <- if (ranked) {
    stats::ave(data$estimate, data$panel, FUN = function(values) rank(values, ties.method = "first"))
  } else {
    place <- in_order(data$label)
    factor(place, rev(levels(place)))
  }
  data$panel <- in_order(data$panel, 30)
  absent <- sum(is.na(data$estimate))
  bare <- sum(!is.na(data$estimate) & is.na(data$conf.low + data$conf.high))
  caption <- c(interval_caption(data, level),
               if (absent > 0) paste0("No value for ", count_of(absent, "estimate"), "."),
               if (bare > 0) paste0("No interval for ", count_of(bare, "estimate"), "."),
               if (ranked) "There are too many to name: as.data.frame() lists them.", caption)
  ggplot2::ggplot(data, ggplot2::aes(.data$estimate, .data$place)) +
    ggplot2::geom_linerange(ggplot2::aes(xmin = .data$conf.low, xmax = .data$conf.high), orientation = "y",
                            colour = plot_colours[[if (ranked) "sky" else "blue"]], na.rm = TRUE,
                            linewidth = if (ranked) 0.25 else 0.6) +
    ggplot2::geom_point(colour = plot_colours[["blue"]], size = if (ranked) 0.6 else 2, na.rm = TRUE) +
    ggplot2::facet_wrap("panel", scales = if (same_rows) "free_x" else "free", ncol = if (same_rows) 3 else 1) +
    number_axis(ggplot2::scale_x_continuous, nlevels(data$panel)) +
    plot_labels(NULL, caption, x = paste("Estimated", statistic), y = if (ranked) "Rank") +
    (if (!ranked && nlevels(data$place) > 25) ggplot2::theme(axis.text.y = ggplot2::element_text(size = 7)))
}
