# Each variable's standardised difference, before and after weighting.

balance_stages <- c(before = "Design weights", after = "Response model", final = "Final weights")

plot_balance <- function(result, which, caption, most = 30) {
  balance <- by_outcome(result, balance_figures, which)
  balance$variable <- labelled_columns(balance$variable, result$job)
  unknown <- unique(balance$variable[is.na(balance$target)])
  balance <- balance[!is.na(balance$target), ]
  variables <- unique(balance$variable[worst_balance(balance)])
  caption <- c(
    if (length(variables) == 0) "No variable can be compared." else "The band marks a tenth of a standard deviation.",
    if (length(variables) > most) sprintf("The %s worst of %s variables.", most, format_count(length(variables))),
    if (length(unknown) > 0) sprintf("No mean to compare with for %s.", list_some(short_labels(unknown), 3)),
    caption
  )
  variables <- utils::head(variables, most)
  balance <- balance[balance$variable %in% variables, ]
  points <- list2DF(list(
    outcome = rep(in_order(balance$outcome), 3),
    variable = rep(factor(balance$variable, rev(variables), rev(short_labels(variables))), 3),
    stage = factor(rep(balance_stages, each = nrow(balance)), balance_stages),
    difference = unlist(balance[names(balance_stages)], use.names = FALSE)
  ))
  points <- points[!is.na(points$difference), ]
  labels <- plot_labels("Balance before and after weighting", caption, y = NULL, x = if (nrow(points) > 0) {
    sprintf("Respondents less the %s, in standard deviations", paste(unique(balance$target), collapse = " or "))
  })
  if (nrow(points) == 0) {
    return(ggplot2::ggplot(points) + labels)
  }
  ggplot2::ggplot(points, ggplot2::aes(.data$difference, .data$variable, colour = .data$stage, shape = .data$stage)) +
    ggplot2::scale_y_discrete() +
    ggplot2::annotate("rect", xmin = -0.1, xmax = 0.1, ymin = -Inf, ymax = Inf, fill = "grey50", alpha = 0.15) +
    zero_line(vertical = TRUE) +
    ggplot2::geom_point(size = 2.6, stroke = 0.8) +
    ggplot2::facet_wrap("outcome", nrow = 1) +
    number_axis(ggplot2::scale_x_continuous, length(which)) +
    # Open shapes let the stages show through each other where they coincide.
    ggplot2::scale_colour_manual(values = unname(plot_colours[c("vermilion", "blue", "black")])) +
    ggplot2::scale_shape_manual(values = c(1, 17, 4)) +
    labels +
    (if (length(variables) > 20) ggplot2::theme(axis.text.y = ggplot2::element_text(size = 7)))
}

# A row of the balance table is a variable, or "variable: level".
labelled_columns <- function(columns, job) {
  sides <- unlist(lapply(job$problems, function(problem) c(problem$x, problem$z)), recursive = FALSE)
  categorical <- unique(unlist(lapply(sides, function(side) names(side$levels))))
  variables <- columns
  for (name in categorical) variables[startsWith(columns, level_label(name, ""))] <- name
  paste0(variable_labels(variables, job), substring(columns, nchar(variables) + 1))
}
