# The grid's populations and designs. Every population has the same columns:
#
#   y, v, share   the real outcomes: an amount, a ratio's denominator, and a logical
#   x1, x2, kind  predictors, of which x1 drives response
#   z1, z2        x1 and x2 on the scale of a logit or a logarithm
#   size, layer   the measure of size for PPS, and the order in which strata are cut
#   cluster       the primary sampling unit
#   rarity        the small domain is the units that have most of this

public_data <- function(name, package, object = name) {
  found <- new.env()
  utils::data(list = name, package = package, envir = found)
  found[[object]]
}

bands <- function(x, count) ceiling(rank(x, ties.method = "first") * count / length(x))

schools <- function() {
  api <- public_data("api", "survey", "apipop")
  api <- api[!is.na(api$enroll) & !is.na(api$mobility), ]
  data.frame(y = api$api00, v = api$api99, share = api$api00 >= 800, x1 = api$meals, x2 = api$ell, kind = api$stype,
             z1 = api$meals, z2 = api$ell, size = api$enroll, layer = api$api99, cluster = api$dnum,
             rarity = api$mobility)
}

# Sweden's municipalities are as skewed as firms: three of the 284 raise a quarter of the tax.
business <- function() {
  mu <- public_data("MU284", "sampling")
  data.frame(y = mu$RMT85, v = mu$P85, share = mu$CS82 >= 10, x1 = mu$P75, x2 = mu$REV84,
             kind = cut(mu$REG, c(0, 3, 5, 8), c("east", "south", "north")), z1 = log(mu$P75), z2 = log(mu$REV84),
             size = mu$P75, layer = mu$P75, cluster = mu$CL, rarity = mu$SS82 / mu$S82)
}

# Disposable income, income per head and poverty. Wages stand for a register, by which PPS oversamples the rich.
households <- function() {
  people <- public_data("eusilc", "laeken")
  people <- people[people$eqIncome > 0, ]
  home <- people[!duplicated(people$db030), ]
  sums <- function(x) unname(rowsum(as.double(x), people$db030, reorder = FALSE, na.rm = TRUE)[, 1])
  wages <- sums(people$py010n)
  # The data have no areas. These hold 20 households, and a noisy sort makes neighbours' incomes somewhat alike.
  set.seed(1)
  place <- order(order(home$db040, bands(home$eqIncome, 100) + rnorm(nrow(home), sd = 90)))
  data.frame(y = home$eqIncome * home$eqSS, v = home$hsize, share = home$eqIncome < 0.6 * median(people$eqIncome),
             x1 = wages, x2 = home$age, kind = cut(sums(people$age >= 16), c(0, 1, 2, Inf), c("one", "two", "more")),
             z1 = sqrt(wages), z2 = home$age, size = wages + 10000, layer = wages, cluster = ceiling(place / 20),
             rarity = home$hy050n)
}

# `slope` is the change in the log odds of response for a standard deviation of z1.
populations <- list(
  schools = list(units = schools(), n = 400, clusters = 80, within = 5, slope = -0.8),
  business = list(units = business(), n = 100, clusters = 25, within = 4, slope = 0.8),
  households = list(units = households(), n = 400, clusters = 50, within = 8, slope = -0.8)
)

# A design gives each unit's inclusion probability, and a function that draws a sample. A sample holds only `row`,
# the units' positions in the population, and what describes the design.

stratified_design <- function(stratum, each) {
  sizes <- tabulate(stratum)
  taken <- sequence(sizes) <= each
  draw <- function() {
    row <- order(stratum, runif(length(stratum)))[taken]
    survey::svydesign(~1, strata = if (length(sizes) > 1) ~stratum, fpc = ~count,
                      data = data.frame(row, stratum = stratum[row], count = sizes[stratum[row]]))
  }
  list(inclusion = each / sizes[stratum], draw = draw)
}

# The largest units fill a tenth of the sample or more, and the rest is systematic in a random order.
pps_design <- function(size, n) {
  rest <- rank(-size, ties.method = "first") > n / 10
  inclusion <- replace(rep(1, length(size)), rest, sampling::inclusionprobabilities(size[rest], n - sum(!rest)))
  certain <- inclusion == 1
  draw <- function() {
    shuffled <- sample(which(!certain))
    row <- c(which(certain), shuffled[diff(floor(runif(1) + cumsum(c(0, inclusion[shuffled])))) > 0])
    survey::svydesign(~1, strata = ~certain, fpc = ~inclusion, pps = "brewer",
                      data = data.frame(row, certain = certain[row], inclusion = inclusion[row]))
  }
  list(inclusion = inclusion, draw = draw)
}

# Clusters have equal chances, so a school district of 552 dwarfs the others when it is drawn.
two_stage_design <- function(cluster, clusters, within) {
  cluster <- match(cluster, unique(cluster))
  sizes <- tabulate(cluster)
  draw <- function() {
    chosen <- sort(sample.int(length(sizes), clusters))
    row <- which(cluster %in% chosen)
    row <- row[order(cluster[row], runif(length(row)))][sequence(sizes[chosen]) <= within]
    survey::svydesign(~cluster + row, fpc = ~all + count,
                      data = data.frame(row, cluster = cluster[row], all = length(sizes), count = sizes[cluster[row]]))
  }
  list(inclusion = clusters / length(sizes) * pmin(within / sizes[cluster], 1), draw = draw)
}

new_survey <- function(population, design) {
  units <- population$units
  # A census of 6,000 would take most of the grid's time.
  if (design == "census" && nrow(units) > 1000) units <- units[seq(1, nrow(units), by = 10), ]
  row.names(units) <- NULL
  units$band <- factor(bands(units$x1, 4))
  # One known prediction serves both terms of a ratio, so they need the same scale.
  units$v <- units$v * mean(units$y) / mean(units$v)
  everyone <- rep(1, nrow(units))
  c(list(units = units, slope = population$slope), switch(design,
    simple = stratified_design(everyone, population$n),
    stratified = stratified_design(bands(units$layer, population$n / 2), 2),
    pps = pps_design(units$size, population$n),
    two_stage = two_stage_design(units$cluster, population$clusters, population$within),
    census = stratified_design(everyone, nrow(units))
  ))
}

grid_survey <- function(population, design) new_survey(populations[[population]], design)
