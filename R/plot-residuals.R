# Held-out residuals against predictions. A categorical outcome's levels share one panel.

residual_points <- function(problem, units, job) {
  parts <- respondent_predictions(problem, units, job)
  list(predicted = as.vector(parts$held_out), residual = as.vector(parts$observed - parts$held_out),
       design = rep(parts$design, ncol(parts$observed)))
}

# Of many points, one stands for all those in its cell of a fine grid. Lone points are never lost, as sampling would
# lose them.
thinned_residuals <- function(problem, units, job, most = 3000, cells = 120) {
  points <- residual_points(problem, units, job)
  position <- function(values) round(cells * (values - min(values)) / max(diff(range(values)), .Machine$double.xmin))
  cell <- seq_along(points$residual)
  if (length(cell) > most) cell <- position(points$predicted) * (cells + 1) + position(points$residual) + 1
  first <- !duplicated(cell)
  list(predicted = points$predicted[first], residual = points$residual[first], count = tabulate(cell)[cell[first]])
}

# Design-weighted means in groups of about equal size. Tied predictions stay together.
mean_residuals <- function(problem, units, job) {
  points <- residual_points(problem, units, job)
  groups <- min(max(sum(problem$responded) %/% 20, 1), 20)
  group <- findInterval(points$predicted, stats::quantile(points$predicted, seq_len(groups - 1) / groups, type = 1))
  sums <- unname(rowsum(points$design * cbind(1, points$predicted, points$residual), group))
  list(predicted = sums[, 2] / sums[, 1], residual = sums[, 3] / sums[, 1])
}

plot_residuals <- function(result, which, caption) {
  points <- by_outcome(result, thinned_residuals, which)
  means <- by_outcome(result, mean_residuals, which)
  points$outcome <- in_order(points$outcome, 30)
  means$outcome <- in_order(means$outcome, 30)
  thinned <- any(points$count > 1)
  caption <- c("Diamonds are weighted means, in groups of like predictions.",
               if (thinned) "A darker point stands for more respondents.",
               if (!result$job$working$is_model) "With no working model, the prediction is the mean.", caption)
  ggplot2::ggplot(points, ggplot2::aes(.data$predicted, .data$residual)) +
    ggplot2::geom_point(ggplot2::aes(alpha = .data$count), colour = plot_colours[["blue"]], shape = 16,
                        size = if (thinned) 1.1 else 1.6, show.legend = FALSE) +
    zero_line() +
    ggplot2::geom_point(data = means, shape = 23, size = 2.6, fill = plot_colours[["orange"]]) +
    ggplot2::scale_alpha(range = if (thinned) c(0.35, 1) else c(0.5, 0.5), trans = "log") +
    ggplot2::facet_wrap("outcome", scales = "free", ncol = 2) +
    number_axis(ggplot2::scale_x_continuous, length(which)) +
    number_axis(ggplot2::scale_y_continuous) +
    plot_labels("Held-out residuals", caption, x = "Held-out prediction", y = "Observed less predicted")
}
