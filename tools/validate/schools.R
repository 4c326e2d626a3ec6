# Coverage on a real frame: California's schools, whose response falls as more pupils get subsidised meals.

source("tools/validate/common.R")

data(api, package = "survey")
largest <- apipop$dnum == which.max(tabulate(apipop$dnum))
districts <- sampling_cluster(~dnum, 60)

# No linear model of real data is exactly right. "full" has all three variables, and "short" lacks the school's type.
outcome <- list(full = api00 ~ api99 + meals + stype, short = api00 ~ api99 + meals, wrong = api00 ~ stype)
usual <- list(
  formula_y = outcome, formula_p = list(right = ~meals, wrong = ~stype), population = apipop, sampling = districts,
  nonresponse = ~ plogis(2 - 0.025 * meals), response = c("calibration", "mle"), level = "both",
  samples = sample_count(2500), control = control
)
changes <- list(
  stratified = list(sampling = sampling_stratified(~stype, c(E = 100, H = 50, M = 50))),
  districts = list(),
  census = list(sampling = sampling_census(), level = "sample"),
  `districts, full response` = list(response = "calibration", nonresponse = ~1),
  `districts, without the largest` = list(response = "calibration", population = apipop[!largest, ])
)
studies <- lapply(changes, function(own) pairings(do.call(qma_simulate, replace(usual, names(own), own))))
table <- do.call(rbind, Map(cbind, design = names(studies), studies))
table <- subset(table, formula_y != "wrong" | formula_p != "wrong")
table$models <- paste(table$formula_y, table$formula_p, sep = ", ")
show_table("Coverage (%) / variance ratio, by formula_y and formula_p",
           widen(table, c("design", "level", "response"), table$models, interval_cells(table)))
either <- subset(table, models != "short, wrong")
show_range("Coverage, stratified sample and census", subset(either, design %in% c("stratified", "census"))$coverage)
clustered <- subset(either, design == "districts")
helped <- clustered$level == "population" & clustered$formula_y != "wrong"
show_range("Coverage, districts with a frame and a good working model", clustered$coverage[helped])
show_range("Coverage, districts otherwise", clustered$coverage[!helped])
cat("\nFailures:", max(table$failed), "at most. The largest district has", sum(largest), "schools.\n")
