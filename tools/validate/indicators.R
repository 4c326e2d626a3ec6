# The indicators of income under item nonresponse, and the change between two waves of a panel.

source("tools/validate/common.R")
source("tools/validate/households.R")

people <- eusilc_people()
homes <- max(people$household)
first <- !duplicated(people$household)
statistics <- c("poverty_rate", "gini", "quintile_ratio")

true_values <- function(income) {
  c(laeken::arpr(income)$value / 100, laeken::gini(income)$value / 100, laeken::qsr(income)$value)
}

# A right working model needs incomes that follow it, so those are drawn from a fit to the real ones, with the real
# relative residuals.
expected <- fitted(glm(income ~ wages + size + region, quasi("identity", "mu"), people[first, ],
                       start = c(mean(people$income), rep(0, 10))))
residuals <- people$income[first] / expected

for (right in c("response", "working")) {
  show_table(paste("The", right, "model is right"), repeated(sample_count(1000), function(seed) {
    if (right == "working") people$income <- (expected * sample(residuals, replace = TRUE))[people$household]
    truth <- true_values(people$income)
    people$income[runif(homes)[people$household] > plogis(1.2 - 0.6 * people$rank)] <- NA
    design <- households_design(people[people$household %in% sample.int(homes, 1500), ], homes)
    figures <- vapply(statistics, function(statistic) {
      figures_of(switch(right,
        response = qma_estimate(income ~ region, ~rank, design, statistic = statistic, control = one_thread(seed)),
        working = qma_estimate(income ~ wages + size + region, ~region, design, "index", statistic = statistic,
                               control = one_thread(seed))
      ))
    }, numeric(4))
    cbind(t(figures), truth)
  }))
}

# Two waves of households' incomes. A household responds alike in both, four times in five.
waves <- people[first, ]
set.seed(1)
later <- transform(waves, income = income * exp(0.03 + rnorm(homes, sd = 0.15)))
panel <- rbind(cbind(waves, wave = "first"), cbind(later, wave = "second"))
change <- function(seed, samples, fpc) {
  luck <- runif(homes)
  luck <- c(luck, ifelse(runif(homes) < 0.8, luck, runif(homes)))
  panel$income[luck > plogis(0.8 - 0.5 * panel$rank)] <- NA
  rows <- panel[c(samples[[1]], homes + samples[[2]]), ]
  rows$weight <- homes / length(samples[[1]])
  design <- survey::svydesign(~household, weights = ~weight, fpc = if (fpc) rep(homes, nrow(rows)), data = rows)
  fit <- qma_mean(income ~ wave * wages, ~ wave * rank, design, by = ~wave, control = one_thread(seed))
  figures_of(survey::svycontrast(fit, c(-1, 1)))
}
show_table("The change in mean income", repeated(
  sample_count(1000), truth = mean(later$income) - mean(waves$income), function(seed) {
    drawn <- sample.int(homes, 500)
    rbind("400 households a wave, 300 in both" = change(seed, list(drawn[1:400], drawn[101:500]), fpc = FALSE),
          "A census of both waves" = change(seed, list(seq_len(homes), seq_len(homes)), fpc = TRUE))
  }
))
