# 1,000 domains against one total, with linear models on a sample of 100,000.

register <- make_register(1e6, 1e5)
register$frame$cell <- sample.int(1000, nrow(register$frame), TRUE)
design <- update(register$design, cell = register$frame$cell[as.integer(rownames(register$design$variables))])
populations <- list(`The sample` = NULL, Totals = colSums(model.matrix(~ x1 + x2 + age, register$frame)),
                    `A frame` = register$frame)

table_heading("Information", "One total (s)", "1,000 domains (s)", "Ratio")
for (name in names(populations)) {
  total <- function(by) {
    qma_total(y ~ x1 + x2 + age, ~ x1 + x2 + region, design, population = populations[[name]], by = by,
              control = on_threads(1))
  }
  one <- seconds(total(NULL))
  many <- seconds(total(~cell))
  table_row(name, one, many, times(many / one))
}
