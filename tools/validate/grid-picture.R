# The grid's picture: every cell's coverage, by design and population.

library(ggplot2)

grid_picture <- function(table, samples, limits) {
  least <- 0.7
  table <- table[!is.na(table$coverage), ]
  designs <- c(census = "Census", two_stage = "Two-stage", pps = "PPS, take-all", stratified = "Finely stratified",
               simple = "Simple")
  populations <- c(schools = "Schools (apipop)", business = "Skewed data (MU284)", households = "Households (eusilc)")
  # Cells get a line each within their design's row, so that none hides another.
  offset <- ave(table$cell, table$population, table$design, FUN = function(x) (seq_along(x) - 0.5) / length(x) - 0.5)
  points <- data.frame(
    coverage = 100 * pmax(table$coverage, least), row = match(table$design, names(designs)) - 0.8 * offset,
    population = factor(table$population, names(populations), populations),
    verdict = factor(table$verdict, c("covers", "warns", "too short", "too long", "fails"))
  )
  counts <- summary(points$verdict)
  legend <- function(scale, values) {
    scale(NULL, values = setNames(values, names(counts)), labels = function(x) sprintf("%s (%d)", x, counts[x]))
  }
  caption <- sprintf(paste("Each point is a cell of %d samples. The band is 93 to 97%%, and the dashed lines add Monte",
                           "Carlo error.\nA cell that warns does so in at least nine of ten samples."), samples)
  ggplot(points, aes(.data$coverage, .data$row, colour = .data$verdict, shape = .data$verdict)) +
    annotate("rect", xmin = 93, xmax = 97, ymin = -Inf, ymax = Inf, fill = "grey88") +
    geom_vline(xintercept = 100 * pmax(pmin(limits, 1), least), colour = "grey55", linetype = "dashed") +
    geom_hline(yintercept = 1:4 + 0.5, colour = "grey75", linewidth = 0.3) +
    geom_point(size = 1.9, stroke = 0.7) +
    facet_wrap(~population) +
    legend(scale_colour_manual, c("#0072B2", "#E69F00", "#D55E00", "#009E73", "#000000")) +
    legend(scale_shape_manual, c(16, 2, 15, 18, 4)) +
    scale_x_continuous(limits = 100 * c(least, 1), breaks = c(70, 80, 90, 95, 100),
                       labels = c("\u226470", 80, 90, 95, 100)) +
    scale_y_continuous(breaks = seq_along(designs), labels = unname(designs), limits = c(0.5, 5.5), expand = c(0, 0)) +
    labs(x = "Coverage of the 95% interval (%)", y = NULL, caption = caption) +
    theme_minimal(base_size = 11) +
    theme(panel.grid.minor = element_blank(), panel.grid.major.y = element_blank(), panel.spacing = unit(1.5, "lines"),
          strip.text = element_text(face = "bold", hjust = 0), legend.position = "top", legend.justification = "left",
          plot.caption = element_text(hjust = 0, colour = "grey30"))
}
