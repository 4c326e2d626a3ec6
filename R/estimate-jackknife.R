# A jackknife for each stage. Past `most` replicates, units are deleted in random groups that run across strata,
# which keeps the expected variance.

plan_jackknife <- function(form, control, most = 2000) {
  uniforms <- function(count) call_core(core_uniforms, list(seed = control$seed, count = count), control = control)
  if (form$terms[[1]]$kind == "pairs") {
    return(jackknife_pairs(form, most, uniforms))
  }
  levels <- lapply(form$terms, resampling_units)
  wanted <- vapply(levels, function(level) sum(level$share > 0), integer(1))
  counts <- share_out(wanted, most)
  chances <- split(uniforms(sum(wanted)), rep(seq_along(wanted), wanted))
  made <- Map(jackknife_stage, levels, counts, cumsum(counts) - counts, chances)
  # Only a full jackknife within strata has replicates whose mean is the estimate.
  balanced <- all(counts == wanted) && !any(vapply(made, `[[`, logical(1), "alone"))
  list(stages = lapply(made, `[[`, "stage"), scale = 1, rscales = unlist(lapply(made, `[[`, "rscales")),
       mse = !balanced || isTRUE(getOption("survey.replicates.mse")))
}

# Stages that want few replicates get them all, and the others share the rest equally.
share_out <- function(wanted, most) {
  waiting <- length(wanted)
  for (stage in order(wanted)) {
    wanted[stage] <- min(wanted[stage], as.integer(most %/% waiting))
    most <- most - wanted[stage]
    waiting <- waiting - 1
  }
  wanted
}

jackknife_stage <- function(level, count, before, chance) {
  active <- which(level$share > 0)
  grouped <- count < length(active)
  if (grouped) active <- active[order(level$stratum[active], chance)]
  stratum <- level$stratum[active]
  replicate <- (seq_along(active) - 1L) %% count + 1L
  cell <- group_codes(replicate, stratum)

  # Each of a stratum's groups, of `deleted` among `size` units, carries an equal part of its variance.
  size <- tabulate(stratum)[stratum]
  deleted <- tabulate(cell)[cell]
  alone <- size == 1
  amplitude <- sqrt(level$share[active]) * ifelse(alone, 1, size / sqrt(deleted * pmin(size, count) * (size - deleted)))
  fall <- group_max(amplitude - (!alone) * group_sum(amplitude, cell)[cell] / size, replicate)
  # Random signs stop the lone units of one replicate from adding up.
  if (grouped) amplitude <- amplitude * ifelse(alone & chance < 0.5, -1, 1)

  units <- length(level$share)
  list(
    stage = list(kind = "jackknife", unit = level$unit, strata = level$strata,
                 amplitude = replace(numeric(units), active, amplitude / fall[replicate]),
                 replicate = replace(integer(units), active, before + replicate)),
    rscales = fall^2,
    alone = any(alone)
  )
}

# A replicate for each column of the root. Under Poisson sampling, it deletes one unit.
jackknife_pairs <- function(form, most, uniforms) {
  root <- pair_root(form)
  columns <- ncol(root)
  if (columns > most) {
    chance <- matrix(uniforms(2 * columns), ncol = 2)
    root <- root %*% Matrix::sparseMatrix(order(chance[, 1]), rep_len(seq_len(most), columns),
                                          x = ifelse(chance[, 2] < 0.5, -1, 1))
  }
  replicate <- rep(seq_len(ncol(root)), diff(root@p))
  fall <- if (columns > 0) group_max(abs(root@x), replicate) else numeric()
  root@x <- -root@x / fall[replicate]
  list(stages = list(column_stage("one_column", form, root)), scale = 1, rscales = fall^2, mse = TRUE)
}
