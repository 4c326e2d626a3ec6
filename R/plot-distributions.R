# Histograms of the response probabilities and of the weights. They are binned here, so that a plot stays small.

# The occupied bins among some 30 that cover `limits`, with the sum of `weights` in each. A bin never straddles 0.
histogram_bins <- function(values, weights = rep(1, length(values)), limits = range(values)) {
  if (diff(limits) <= 1e-6 * max(abs(limits))) limits <- limits + c(-0.5, 0.5) * max(abs(limits), 1e-9)
  breaks <- pretty(limits, 30)
  bin <- findInterval(values, breaks, all.inside = TRUE)
  occupied <- sort(unique(bin))
  list2DF(list(low = breaks[occupied], high = breaks[occupied + 1], amount = as.vector(rowsum(weights, bin))))
}

overlap_bins <- function(problem, units, job) {
  p <- pmin(pmax(units$probabilities, 0), 1)
  groups <- list(Respondents = problem$responded, Nonrespondents = !problem$responded & !is.na(p))
  limits <- pmin(pmax(range(p, na.rm = TRUE) + c(-0.1, 0.1), 0), 1)
  bins <- lapply(names(Filter(any, groups)), function(group) {
    design <- job$sampled$weights[groups[[group]]]
    cbind(group = group, histogram_bins(p[groups[[group]]], design / sum(design), limits))
  })
  do.call(rbind, bins)
}

overlap_remarks <- function(problem, units) {
  p <- units$probabilities
  c(if (all(problem$responded)) paste0("The design holds no nonrespondents for ", problem$name, "."),
    if (!has_probabilities(problem)) "With no response model, every probability is 1.",
    if (anyNA(p)) "Nonrespondents with no known probability are left out.",
    if (any(p < 0 | p > 1 + 1e-8, na.rm = TRUE)) "Probabilities beyond 0 or 1 are drawn there.")
}

plot_overlap <- function(result, which, caption) {
  bins <- by_outcome(result, overlap_bins, which)
  bins$outcome <- in_order(bins$outcome)
  bins$group <- in_order(bins$group)
  bins$height <- ifelse(bins$group == "Respondents", bins$amount, -bins$amount)
  caption <- c(if (nlevels(bins$group) > 1) "Respondents are above the line, and nonrespondents below it.",
               unique(unlist(Map(overlap_remarks, result$job$problems[which], result$units[which]))), caption)
  ggplot2::ggplot(bins) +
    ggplot2::geom_rect(ggplot2::aes(xmin = .data$low, xmax = .data$high, ymin = 0, ymax = .data$height,
                                    fill = .data$group)) +
    zero_line() +
    ggplot2::facet_wrap("outcome", ncol = 1, scales = "free_y") +
    ggplot2::expand_limits(x = c(max(min(bins$low) - 0.05, 0), min(max(bins$high) + 0.05, 1))) +
    ggplot2::scale_y_continuous(labels = function(breaks) paste0(axis_numbers(100 * abs(breaks)), "%")) +
    plot_scales() +
    plot_labels("Overlap of respondents and nonrespondents", caption, x = "Estimated response probability",
                y = "Weighted share of the group")
}

weight_bins <- function(problem, units, job) {
  design <- job$sampled$weights[problem$responded]
  weights <- shown_weights(units)[problem$responded]
  weights[abs(weights) < 1e-9 * design] <- 0
  rbind(cbind(measure = "weight", histogram_bins(weights)),
        cbind(measure = "weight / design weight", histogram_bins(weights / design)))
}

# Of 1, 3, 10, 30 and so on, the highest few, which a square-root scale spaces well.
count_breaks <- function(limits) {
  steps <- as.vector(outer(c(1, 3), 10^(0:9)))
  c(0, utils::tail(steps[steps <= limits[2]], 3))
}

plot_weights <- function(result, which, caption) {
  bins <- by_outcome(result, weight_bins, which)
  bins$panel <- in_order(paste0(short_each(bins$outcome, 18), ": ", bins$measure), 50)
  bins$sign <- factor(bins$low < 0, c(FALSE, TRUE), c("Positive", "Negative"))
  negative <- any(bins$low < 0)
  final <- !any(vapply(result$units[which], function(units) is.null(units$weights), NA))
  caption <- c(if (!final) "The working model has no weights: these are design weights over response probabilities.",
               "Counts are on a square-root scale, so that a lone weight shows.", caption)
  ggplot2::ggplot(bins) +
    ggplot2::geom_rect(ggplot2::aes(xmin = .data$low, xmax = .data$high, ymin = 0, ymax = .data$amount,
                                    fill = .data$sign), show.legend = negative) +
    (if (negative) zero_line(vertical = TRUE)) +
    ggplot2::geom_blank(ggplot2::aes(x = 0)) +
    ggplot2::facet_wrap("panel", ncol = 2, scales = "free") +
    number_axis(ggplot2::scale_x_continuous, 2) +
    ggplot2::scale_y_sqrt(labels = axis_numbers, breaks = count_breaks) +
    plot_scales() +
    plot_labels(if (final) "Final weights" else "Weights of the response model", caption, x = NULL, y = "Respondents")
}
