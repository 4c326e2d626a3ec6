#' @export
working_stack <- function(...) {
  models <- lapply(rlang::list2(...), as_working)
  if (length(models) == 0) models <- list(working_linear(), working_forest(), working_residual_forest())
  for (position in which(nzchar(rlang::names2(models)))) models[[position]]$label <- names(models)[position]
  members <- unname(unlist(lapply(models, model_members), recursive = FALSE))
  declared <- function(ability) vapply(members, `[[`, NA, ability)
  new_working("stack", paste("stack of", length(members)), members = members, holdout = any(declared("holdout")),
              takes_totals = all(declared("takes_totals")), has_weights = all(declared("has_weights")), shaped = TRUE,
              random = any(declared("random")))
}
