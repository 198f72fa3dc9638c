# Compute the values in tests/data/r_reference.json from the bundled triangles, and compare them
# with that file. Run it from the root of the repository:
#
#     Rscript scripts/r_reference.R [output.json]
#
# It needs jsonlite and statmod, and leaves out ChainLadder's part if that package is missing. It
# fails if a value differs, and writes a file only if one is named.
#
# The frozen file was made with R 4.2, ChainLadder 0.2.21 and glrm 1.9.12. This script was written
# afterwards, and its three parts have not been tried alike:
#
# - The GLMs have been run in R 4.2.2, and give the frozen values.
# - ChainLadder's part (Mack's errors, the one-year results and Mack's two tests) has NEVER BEEN RUN.
#   If it disagrees with the file, suspect the calls here first.
# - Riegel's methods are written out in base R, and don't call glrm. They have been run, and give
#   glrm's frozen values, except for the two `se_extended_model` ones, which aren't computed here.

DATA <- "glmreserve/datasets/data"
FROZEN <- "tests/data/r_reference.json"
TRIANGLES <- c("taylor_ashe", "raa", "merz_wuthrich", "mortgage", "hirotsu")
TOLERANCE <- 1e-6 # as in the tests that read the file

read_table <- function(name) {
  path <- file.path(DATA, paste0(name, ".csv"))
  as.matrix(read.csv(path, row.names = 1, check.names = FALSE)) * 1.0
}

# GLMs ---------------------------------------------------------------------------------------------

# Each formula as patsy spells it, and as R does.
FORMULAS <- list(
  "C(origin) + C(dev)" = amount ~ factor(origin) + factor(dev),
  "C(origin) + dev + np.log(dev)" = amount ~ factor(origin) + dev + log(dev),
  "C(dev) + calendar" = amount ~ factor(dev) + calendar
)

# Make a row for each cell of the square. The amounts are increments, and NA in the future.
long_table <- function(cumulative) {
  increments <- cumulative - cbind(0, cumulative[, -ncol(cumulative)])
  cells <- data.frame(origin = c(row(increments)), dev = c(col(increments)), amount = c(increments))
  cells$calendar <- cells$origin + cells$dev - 1
  cells
}

# R's deviance is undefined for a negative amount, though the quasi-likelihood equations have a
# solution. glm() uses the deviance only to see when to stop, so Pearson's statistic stands in. It
# also settles later than the deviance, which is flat at the solution.
log_link_family <- function(power) {
  family <- statmod::tweedie(var.power = power, link.power = 0)
  family$dev.resids <- function(y, mu, wt) wt * (y - mu)^2 / mu^power
  family
}

glm_values <- function(cells, formula, power) {
  past <- cells[!is.na(cells$amount), ]
  fit <- glm(
    FORMULAS[[formula]], log_link_family(power), past,
    mustart = rep(mean(amount), length(amount)),
    control = glm.control(epsilon = 1e-13, maxit = 500)
  )
  stopifnot(fit$converged)
  scale <- sum(residuals(fit, "pearson")^2) / fit$df.residual
  covariance <- scale * summary(fit)$cov.unscaled
  design <- model.matrix(delete.response(terms(fit)), cells)
  future_mean <- exp(drop(design %*% coef(fit))) * is.na(cells$amount)

  reserve <- function(chosen) sum(future_mean[chosen])
  se <- function(chosen) {
    gradient <- colSums(design * future_mean * chosen)
    sqrt(scale * sum(future_mean[chosen]^power) + drop(gradient %*% covariance %*% gradient))
  }
  origins <- lapply(unique(cells$origin), function(origin) cells$origin == origin)
  next_period <- cells$calendar == max(past$calendar) + 1
  list(
    formula = formula,
    power = power,
    scale = scale,
    reserve = reserve(TRUE),
    se = se(TRUE),
    reserve_by_origin = sapply(origins, reserve),
    se_by_origin = sapply(origins, se),
    next_period = reserve(next_period),
    next_period_se = se(next_period)
  )
}

all_glm_values <- function(cumulative) {
  cells <- long_table(cumulative)
  powers <- if (any(cells$amount < 0, na.rm = TRUE)) 1 else c(1, 1.5, 2)
  cases <- expand.grid(power = powers, formula = names(FORMULAS), stringsAsFactors = FALSE)
  unname(Map(glm_values, list(cells), cases$formula, cases$power))
}

# ChainLadder --------------------------------------------------------------------------------------

mack_reserve <- function(fit) {
  ultimate <- fit$FullTriangle[, ncol(fit$FullTriangle)]
  sum(ultimate) - sum(ChainLadder::getLatestCumulative(fit$Triangle))
}

mack_values <- function(variance_power, triangle) {
  fit <- ChainLadder::MackChainLadder(triangle, alpha = 2 - variance_power, est.sigma = "Mack")
  last <- ncol(triangle)
  steps <- seq_len(last - 1)
  list(
    variance_power = variance_power,
    factors = unname(fit$f[steps]),
    sigma = unname(fit$sigma[steps]),
    reserve = mack_reserve(fit),
    se = unname(fit$Total.Mack.S.E),
    process_se = unname(fit$Total.ProcessRisk[last]),
    parameter_se = unname(fit$Total.ParameterRisk[last]),
    se_by_origin = unname(fit$Mack.S.E[, last])
  )
}

chain_ladder_values <- function(name, cumulative) {
  triangle <- ChainLadder::as.triangle(cumulative)
  values <- list(mack = lapply(0:2, mack_values, triangle))
  if (name != "hirotsu") { # the frozen file has none for it
    fit <- ChainLadder::MackChainLadder(triangle, est.sigma = "log-linear")
    values$mack_loglinear_sigma_se <- unname(fit$Total.Mack.S.E)
  }

  # The first column is the reserve, then comes one for each future year. The last row is the total.
  fit <- ChainLadder::MackChainLadder(triangle, est.sigma = "Mack")
  results <- unname(as.matrix(ChainLadder::CDR(fit, dev = "all")))
  total <- nrow(results)
  values$one_year_se_by_origin <- results[-total, 2]
  values$cdr_se_by_future_period <- results[total, 2:ncol(triangle)]

  calendar <- ChainLadder::cyEffTest(triangle)
  values$calendar_test <- list(statistic = calendar$Z, mean = calendar$E, variance = calendar$Var)
  correlation <- ChainLadder::dfCorTest(triangle)
  values$correlation_test <- list(statistic = correlation$T_stat, variance = correlation$Var)
  values
}

# The tail and its errors are those of Mack (1999).
mack_tail_values <- function(cumulative, tail = 1.05, tail_se = 0.02, tail_sigma = 71) {
  fit <- ChainLadder::MackChainLadder(
    ChainLadder::as.triangle(cumulative),
    est.sigma = "Mack", tail = tail, tail.se = tail_se, tail.sigma = tail_sigma
  )
  list(
    tail = tail,
    tail_se = tail_se,
    tail_sigma = tail_sigma,
    reserve = mack_reserve(fit),
    se = unname(fit$Total.Mack.S.E)
  )
}

# The file ----------------------------------------------------------------------------------------

source("scripts/r_reference_riegel.R")

reference_values <- function() {
  has_chain_ladder <- requireNamespace("ChainLadder", quietly = TRUE)
  values <- list()
  for (name in TRIANGLES) {
    cumulative <- read_table(name)
    values[[name]] <- if (has_chain_ladder) chain_ladder_values(name, cumulative) else list()
    values[[name]]$glm <- all_glm_values(cumulative)
  }
  if (has_chain_ladder) {
    values$mortgage$mack_tail <- mack_tail_values(read_table("mortgage"))
  }
  riegel <- unname(read_table("riegel"))
  values$riegel <- riegel_values(increments = riegel[, -1], premium = riegel[, 1])
  values
}

# Find the largest relative difference of any number. It is Inf if a text or a length differs.
largest_difference <- function(computed, frozen) {
  if (length(computed) != length(frozen)) {
    return(Inf)
  }
  if (is.list(frozen)) {
    return(max(mapply(largest_difference, computed, frozen)))
  }
  if (is.character(frozen)) {
    return(if (computed == frozen) 0 else Inf)
  }
  max(abs(computed - frozen) / ifelse(frozen == 0, 1, abs(frozen)))
}

# Print a line for each entry of the frozen file, and say whether all the computed ones agree.
compare <- function(computed, frozen, path = NULL) {
  if (is.null(computed)) {
    cat(sprintf("%-55s not computed\n", path))
    return(TRUE)
  }
  if (!is.null(names(frozen))) {
    compare_entry <- function(key) {
      compare(computed[[key]], frozen[[key]], paste(c(path, key), collapse = " "))
    }
    return(all(sapply(names(frozen), compare_entry)))
  }
  difference <- largest_difference(computed, frozen)
  agrees <- isTRUE(difference <= TOLERANCE)
  cat(sprintf("%-55s %s (%.0e)\n", path, if (agrees) "agrees" else "DIFFERS", difference))
  agrees
}

values <- reference_values()
output <- commandArgs(trailingOnly = TRUE)
if (length(output) > 0) {
  jsonlite::write_json(values, output[1], auto_unbox = TRUE, digits = I(11), pretty = TRUE)
}
if (!compare(values, jsonlite::fromJSON(FROZEN, simplifyDataFrame = FALSE))) {
  quit(status = 1)
}
