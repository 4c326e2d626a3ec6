# Comparing values, so that work on those that are the same is done once.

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

# Equal but for rounding, on the scale of the largest value.
agrees <- function(found, stored) {
  found <- as.double(found)
  stored <- as.double(stored)
  identical(is.na(found), is.na(stored)) &&
    all(abs(found - stored) <= 1e-7 * max(abs(stored), 0, na.rm = TRUE), na.rm = TRUE)
}
