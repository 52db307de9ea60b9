# The R side of r_function.py: run a user's script, then call one of its functions for each request.
# All of this is local, and sees base R alone, so that the script cannot disturb it.
local(envir = new.env(parent = baseenv()), {
  pipes <- commandArgs(trailingOnly = TRUE)
  requests <- file(pipes[1], "rb", raw = TRUE)
  replies <- file(pipes[2], "wb", raw = TRUE)
  types <- c("null", "numbers", "truth", "text", "list", "named list")
  deepest <- 4  # a reply, its result, the intervals in that, and their named ends
  understood <- c("alpha", "beta", "alpha_se", "beta_se", "on_boundary", "converged")

  receive <- function() {
    head <- readBin(requests, "integer", 2)
    if (length(head) < 2) quit(save = "no")
    size <- head[2]
    items <- function() lapply(seq_len(size), function(index) receive())
    switch(types[head[1] + 1],
      "null" = NULL,
      "numbers" = readBin(requests, "double", size),
      "truth" = size == 1,
      "text" = `Encoding<-`(rawToChar(readBin(requests, "raw", size)), "UTF-8"),
      "list" = items(),
      "named list" = {
        labels <- as.character(items())
        `names<-`(items(), labels)
      }
    )
  }

  send <- function(value, depth = 1) {
    announce <- function(type, size) writeBin(c(match(type, types) - 1L, size), replies)
    is_numeric <- is.numeric(value) || is.logical(value)
    has_parts <- is.list(value) || (depth == 2 && is_numeric && !is.null(names(value)))
    if (has_parts && depth <= deepest) {
      parts <- as.list(unclass(value))
      announce(if (is.null(names(parts))) "list" else "named list", length(parts))
      for (name in names(parts)) send(name)
      for (index in seq_along(parts)) send(parts[[index]], depth + 1)
    } else if (is_numeric) {
      announce("numbers", length(value))
      writeBin(as.double(value), replies)
    } else if (is.character(value) && length(value) == 1 && !is.na(value)) {
      bytes <- charToRaw(enc2utf8(value))
      announce("text", length(bytes))
      writeBin(bytes, replies)
    } else {
      announce("null", 0L)
    }
  }

  sourced <- list()  # the files that have run since the last reply
  note_file <- function(file) {
    if (inherits(file, "file")) file <- summary(file)$description
    if (is.character(file) && file.exists(file)) sourced <<- c(sourced, normalizePath(file))
  }

  answer <- function(task) {
    sourced <<- list()
    reply <- list(result = NULL, error = NULL, warnings = list())
    keep_warning <- function(condition) {
      reply$warnings <<- c(reply$warnings, conditionMessage(condition))
      invokeRestart("muffleWarning")
    }
    tryCatch(
      reply["result"] <- list(withCallingHandlers(task, warning = keep_warning)),
      error = function(condition) reply$error <<- paste(conditionMessage(condition), collapse = " ")
    )
    send(c(reply, list(sourced = unique(sourced))))
    flush(replies)
  }

  describe <- function(script, name) {
    run <- source
    tracer <- bquote(if (!missing(file)) .(note_file)(file))
    for (each in c("source", "sys.source")) suppressMessages(trace(each, tracer, print = FALSE))
    set.seed(0)
    run(script)
    estimator <<- get0(name, globalenv(), mode = "function")
    packages <- sort(loadedNamespaces(), method = "radix")
    versions <- vapply(packages, getNamespaceVersion, "")
    list(
      formals = if (!is.null(estimator)) as.list(names(formals(args(estimator)))),
      functions = as.list(as.character(utils::lsf.str(globalenv()))),
      sourced = sourced,
      versions = as.list(c(R.version.string, paste(packages, versions)))
    )
  }

  # In c(), a part keeps any name that it had, as from optim() or quantile(). Given another name
  # too, it gets both, as in "alpha.99%". So a pair goes by position unless it names both parts.
  without_stray_names <- function(result) {
    if (!is.numeric(result) || is.null(names(result))) return(result)
    stems <- sub("[.].*", "", names(result))
    for (name in setdiff(intersect(understood, stems), names(result))) {
      names(result)[match(name, stems)] <- name
    }
    names_both <- all(c("alpha", "beta") %in% names(result))
    if (length(result) == 2 && !names_both) unname(result) else result
  }

  estimator <- NULL
  request <- receive()
  answer(describe(request$script, request$name))
  generators <- RNGkind()  # as the script left them. A fit that changes them affects no other.
  repeat {
    request <- receive()
    series <- request$series
    training <- request$training
    suppressWarnings(set.seed(request$seed, generators[1], generators[2], generators[3]))
    # By name, so that the function's own call, which a warning may quote, does not hold the data.
    arguments <- c(alist(series, training), request$arguments)
    answer(without_stray_names(do.call("estimator", arguments)))
  }
})
