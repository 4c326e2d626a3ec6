# Every item's mean by region and by age in a household survey, against survey and svy, on one thread.

addresses <- sized(40000, 4000)
items <- sized(50, 3)
households <- make_households(addresses, items)

# Each package's estimates, in rows named by item, variable and level.
cells <- function(term, by, level, estimate, se) data.frame(estimate, se, row.names = paste(term, by, level))

qma_cells <- function(fits) {
  do.call(rbind, lapply(names(fits), function(by) {
    found <- as.data.frame(fits[[by]])
    cells(found$term, by, found[[by]], found$estimate, found$std.error)
  }))
}

survey_cells <- function(tables) {
  do.call(rbind, lapply(names(tables), function(by) {
    found <- tables[[by]]
    cells(rep(households$items, each = nrow(found)), by, found[[by]], coef(found), unlist(SE(found)))
  }))
}

# svy rakes to the counts of single columns, so sex by age becomes one.
table_by_svy <- function(households) {
  sex_age <- function(rows) replace(paste0(rows$sex, rows$age), is.na(rows$sex), NA)
  totals <- households$totals
  regions <- totals[startsWith(names(totals), "region")]
  grid <- expand.grid(lapply(households$rows[c("sex", "age")], levels))
  indicators <- model.matrix(~ sex * age, grid)
  by_svy("table", rows = data.frame(households$rows, sex_age = sex_age(households$rows)),
         items = data.frame(item = households$items),
         region = data.frame(level = levels(households$rows$region), count = c(totals[[1]] - sum(regions), regions)),
         sex_age = data.frame(level = sex_age(grid), count = solve(t(indicators), totals[colnames(indicators)])))
}

with_gaps <- make_households(addresses, items, gaps = 0.05)
taken <- seconds_in_turn(qma = fits <- table_by_qma(households), survey = tables <- table_by_survey(households),
                         gaps = table_by_qma(with_gaps))
svy <- table_by_svy(households)
ours <- qma_cells(fits)
peers <- list(survey = list(seconds = taken[["survey"]], cells = survey_cells(tables)),
              svy = list(seconds = svy$seconds, cells = with(svy$estimates, cells(term, by, level, estimate, se))))

cat(sprintf("\n%d items, %d rows, %d respondents and %d estimates.\n", items, nrow(households$rows),
            sum(households$rows$answered), nrow(ours)))
table_heading("Job", "Peer", "qma (s)", "Peer (s)", "Ratio", "Estimates differ by", "Least SE over the peer's",
              "Greatest")
for (name in names(peers)) {
  theirs <- peers[[name]]$cells[rownames(ours), ]
  table_row("The table", name, taken[["qma"]], peers[[name]]$seconds, times(peers[[name]]$seconds / taken[["qma"]]),
            check_same(ours$estimate, theirs$estimate, name), times(range(ours$se / theirs$se)))
}

# With gaps qma rakes each item's respondents anew. The peers' times are for one raking, without gaps.
for (name in names(peers)) {
  table_row("With 5% of each item skipped", paste0(name, ", without gaps"), taken[["gaps"]], peers[[name]]$seconds,
            times(peers[[name]]$seconds / taken[["gaps"]]), "", "", "")
}
