# Fits every plant in a folder with survival::survreg, and writes each one's seconds and log-likelihood.
suppressMessages(library(survival))
folder <- commandArgs(TRUE)[1]
hours <- as.integer(commandArgs(TRUE)[2])
load_matrix <- function(name) {
  path <- file.path(folder, name)
  matrix(readBin(path, "double", file.size(path) / 8), nrow = hours)
}
x <- load_matrix("regressors")
shares <- load_matrix("shares")

fit_plant <- function(y) {
  seen <- Surv(ifelse(y <= 0, NA, pmin(y, 1)), ifelse(y >= 1, NA, y), type = "interval2")
  started <- Sys.time()
  fit <- suppressWarnings(survreg(seen ~ x, dist = "gaussian", y = FALSE))
  c(as.numeric(Sys.time() - started, units = "secs"), fit$loglik[2])
}
invisible(fit_plant(shares[, 1]))
writeBin(as.vector(apply(shares, 2, fit_plant)), file.path(folder, "results"))
