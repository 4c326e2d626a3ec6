# Work on values that are identical is done once.

# Numbers distinct values in the order in which they come.
new_register <- function() {
  items <- list()
  position <- function(item) {
    for (at in seq_along(items)) if (identical(items[[at]], item)) return(at)
    items <<- c(items, list(item))
    length(items)
  }
  list(position = position, items = function() items)
}

distinct_codes <- function(values) vapply(values, new_register()$position, 1L)

memo <- function(make) {
  keys <- new_register()
  values <- list()
  function(key) {
    position <- keys$position(key)
    if (position > length(values) || is.null(values[[position]])) values[[position]] <<- make(key)
    values[[position]]
  }
}
