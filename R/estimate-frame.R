# Fits that outlast a call into the core: to predict a frame, or to serve several statistics and breakdowns.

# Fits the working models, and has them predict the frame if they need it. `use(job, held)` gets the fits, unless so
# many had to take turns, and the frame's rows if replicates need them.
with_fits <- function(job, readers, population, breakdowns, keep_rows, use) {
  turns <- split(seq_along(job$problems), cumsum(problem_bytes(job) * job$working$shaped) %/% 2^31)
  reads_frame <- needs_fits(job, population)
  held <- list()
  on.exit(if (!is.null(held$handle)) core_release(held$handle))
  for (turn in if (reads_frame || length(turns) == 1) turns) {
    part <- replace(job, "problems", list(job$problems[turn]))
    arranged <- arrange_problems(part)
    held$handle <- call_core(core_fit, core_survey(part, arranged), control = job$control,
                             on_failure = failure_handler(part))
    if (!reads_frame) next
    read <- tally_frame(held$handle, part, readers[turn], arranged, population, breakdowns, keep_rows)
    job$problems[turn] <- read$problems
    held$rows <- c(held$rows, read$rows)
    if (length(turns) > 1) held$handle <- core_release(held$handle)
  }
  use(job, held)
}

tally_frame <- function(handle, job, readers, arranged, population, breakdowns, keep_rows) {
  control <- job$control
  outside <- outside_counter(job$problems, readers)
  readers <- readers[vapply(all_blocks(arranged), `[`, 1L, 1)]
  checker <- frame_checker(job, readers, population)
  encoders <- unlist(lapply(readers, `[[`, "encoders"), recursive = FALSE)
  for (own in encoders) check_columns(own$columns, population_columns(population), "`population`", own$argument)
  columns <- c(unlist(lapply(c(encoders, readers[[1]]$members), `[[`, "columns")),
               unlist(lapply(breakdowns, `[[`, "columns")))
  starts <- cumsum(c(0L, breakdown_sizes(breakdowns)))
  kept <- list()
  # With several blocks, the bar over the whole frame is the one to show.
  bar <- spanning_bar("Predicting the frame", population$size,
                      control$progress && population$size > population$block_rows)
  on.exit(bar$close())
  for_each_block(replace(population, "progress", FALSE), columns, function(block) {
    encoded <- memo(function(encoder) encode(encoder, block))
    predictors <- lapply(readers, function(reader) {
      encodings <- lapply(reader$encoders[names(reader$encoders) != "learner"], encoded)
      lapply(reader$members, function(member) {
        core_predictors(member["reads"], encodings, nrow(block), if (!is.null(member$predict_block)) {
          member$predict_block(block)
        })
      })
    })
    rows <- list(predictors = predictors, domains = lapply(breakdowns, frame_domains, block))
    for (at in seq_along(breakdowns)) {
      own <- rows$domains[[at]]
      stacked <- if (!is.null(own)) list(codes = own$codes + starts[at], count = max(starts))
      call_core(core_tally, handle, list(predictors = predictors, domains = stacked),
                control = bar$during(nrow(block), control), label = "Predicting the frame")
    }
    bar$advance(nrow(block))
    outside$visit(encoded)
    checker$visit(encoded)
    if (keep_rows) kept <<- c(kept, list(rows))
  })
  checker$check()
  sums <- call_core(core_settle, handle, control = control)
  numbers <- block_numbers(arranged)
  rows_of <- function(at) lapply(kept, function(rows) replace(rows, "predictors", rows$predictors[[at]][1]))
  problems <- Map(function(problem, own) replace(problem, "frame", list(own)), job$problems, sums[numbers])
  list(problems = outside$record(problems, population$size), rows = if (keep_rows) lapply(numbers, rows_of))
}

# Models that predict the frame take no totals, so `visit(encoded)` adds them up for `check()` alone.
frame_checker <- function(job, readers, population) {
  encoders <- new_register()
  for (reader in readers) {
    own <- c(utils::head(reader$encoders, 1), lapply(reader$members, `[[`, "total_encoder"))
    lapply(Filter(function(encoder) length(encoder$variables) > 0, own), encoders$position)
  }
  sums <- lapply(encoders$items(), function(encoder) 0)
  add <- function(encoder, sums, encoded) add_sums(sums, summed_encoding(encoder, encoded(encoder)), NULL)
  check <- function(encoder, sums) {
    check_frame_levels(encoder, sums, population$size)
    check_job_totals(job, encoder, sums, population)
  }
  list(visit = function(encoded) sums <<- Map(add, encoders$items(), sums, list(encoded)),
       check = function() Map(check, encoders$items(), sums))
}
