# The additive method and the generalized loss ratio method of Riegel (ASTIN Bulletin 48, 2018), in
# base R, for r_reference.R.
#
# An increment X[i, k] has mean v[i] m[k] and variance v[i] s2[k], and Z[i, k] is X[i, k] over its
# mean. The volumes v are unknown: u = v / premium is a random walk of factors with variance
# epsilon^2, which ends at 1 in the newest origin.

EPSILON_START <- 0.02 # the limit doesn't depend on it
EPSILON_BOUNDS <- c(0.001, 0.1)
STEPS <- 500 # many more than the recursion needs to settle on Riegel's triangle

# The last column has one cell, so its variance is extrapolated from the two before it.
with_last_variance <- function(s2) {
  n <- length(s2)
  c(s2, min(s2[n]^2 / s2[n - 1], s2[n - 1]))
}

# Make the matrix of E(u[i] u[j]).
volume_moments <- function(epsilon, n) {
  (1 + epsilon^2)^(n - outer(1:n, 1:n, pmax))
}

least_variance_weights <- function(covariance) {
  weights <- solve(covariance, rep(1, nrow(covariance)))
  weights / sum(weights)
}

additive_fit <- function(increments, premium) {
  m <- colSums(increments, na.rm = TRUE) / colSums(premium * !is.na(increments))
  squares <- colSums((increments - outer(premium, m))^2 / premium, na.rm = TRUE)
  s2 <- squares / (colSums(!is.na(increments)) - 1)
  list(v = premium, m = m, s2 = with_last_variance(head(s2, -1)), epsilon = EPSILON_START)
}

# List the unbiased estimators of 1 / v[origin]. The first of each origin is 1 / premium, with a
# `dev` of 0. The others compare it with an `other` origin in a column of positive increments.
volume_estimators <- function(increments) {
  n <- nrow(increments)
  positive <- which(apply(increments[, -n] > 0, 2, all, na.rm = TRUE))
  pairs <- expand.grid(origin = 1:(n - 1), other = 1:n, dev = positive)
  both_observed <- pmax(pairs$origin, pairs$other) + pairs$dev <= n + 1
  pairs <- pairs[both_observed & pairs$origin != pairs$other, ]
  rbind(data.frame(origin = 1:n, other = 1:n, dev = 0), pairs)
}

# Find the means and covariances of products of one u and powers of the lognormal Z. Each has a row
# in `powers`, and `log_gamma` holds the logarithms of E(Z^2).
product_moments <- function(factor, powers, log_gamma, u_moments) {
  mean <- factor * exp(drop((powers * (powers - 1) / 2) %*% log_gamma))
  relative <- u_moments * exp(powers %*% (log_gamma * t(powers)))
  list(mean = mean, covariance = outer(mean, mean) * (relative - 1))
}

# Take one step of the recursion. Every moment uses the estimates from before the step.
generalized_step <- function(fit, increments, premium, additive_s2) {
  n <- nrow(increments)
  gamma <- 1 + outer(1 / fit$v, fit$s2 / fit$m^2)
  cell <- function(origin, dev) origin + n * (dev - 1)

  # Times v[origin], an estimator is u[other] Z[other, dev] / (Z[origin, dev] gamma[origin, dev]).
  estimators <- volume_estimators(increments)
  value <- 1 / premium[estimators$other]
  factor <- rep(1, nrow(estimators))
  powers <- matrix(0, nrow(estimators), n * n)
  for (row in which(estimators$dev > 0)) {
    own <- cell(estimators$origin[row], estimators$dev[row])
    other <- cell(estimators$other[row], estimators$dev[row])
    factor[row] <- 1 / gamma[own]
    value[row] <- value[row] * factor[row] * increments[other] / increments[own]
    powers[row, c(other, own)] <- c(1, -1)
  }
  u_moments <- volume_moments(fit$epsilon, n)[estimators$other, estimators$other]
  moments <- function(powers) product_moments(factor, powers, log(c(gamma)), u_moments)

  # The volumes. The newest is known, so its one estimator has no variance.
  covariance <- moments(powers)$covariance
  blend <- matrix(0, n, nrow(estimators))
  blend[n, n] <- 1
  for (origin in 1:(n - 1)) {
    rows <- estimators$origin == origin
    blend[origin, rows] <- least_variance_weights(covariance[rows, rows])
  }
  v <- 1 / drop(blend %*% value)

  # The loss ratio and the variance of each column, from its increments over the new volumes.
  m <- numeric(n)
  s2 <- numeric(n - 1)
  for (dev in 1:n) {
    origins <- 1:(n + 1 - dev)
    own_cells <- cbind(seq_len(nrow(estimators)), cell(estimators$origin, dev))
    column <- moments(replace(powers, own_cells, powers[own_cells] + 1))
    used <- blend[origins, , drop = FALSE]
    bias <- drop(used %*% column$mean) - 1
    errors <- fit$m[dev]^2 * (used %*% column$covariance %*% t(used) + outer(bias, bias))
    weights <- least_variance_weights(errors)
    ratios <- increments[origins, dev] / v[origins]
    m[dev] <- sum(weights * ratios) / (1 + sum(weights * bias))
    if (dev < n) {
      centring <- diag(length(origins)) - weights
      expected <- diag(t(centring) %*% errors %*% centring)
      s2[dev] <- fit$s2[dev] * mean((ratios - sum(weights * ratios))^2 / expected)
    }
  }
  pooled <- weighted.mean(s2 / additive_s2[-n], (n - 1):1)

  # Epsilon, from how the gap between the two estimates of each volume changes along the origins.
  changes <- diff(fit$v * (1 / premium - 1 / v))
  contrasts <- diff(diag(1, n, nrow(estimators)) - blend)
  expected <- diag(contrasts %*% covariance %*% t(contrasts))
  epsilon <- fit$epsilon * sqrt(mean(changes^2 / expected))
  list(
    v = v,
    m = m,
    s2 = with_last_variance(pooled * additive_s2[-n]),
    epsilon = min(max(epsilon, EPSILON_BOUNDS[1]), EPSILON_BOUNDS[2])
  )
}

# Find the additive method's ratios under the weights that are best if `fit` is the truth.
optimal_ratios <- function(fit, increments, premium) {
  u_moments <- volume_moments(fit$epsilon, nrow(increments))
  ratio <- function(dev) {
    used <- !is.na(increments[, dev])
    errors <- fit$m[dev]^2 * (u_moments - 1) + diag(diag(u_moments) * fit$s2[dev] / fit$v)
    weights <- least_variance_weights(errors[used, used, drop = FALSE])
    sum(weights * increments[used, dev] / premium[used])
  }
  sapply(seq_len(ncol(increments)), ratio)
}

riegel_values <- function(increments, premium) {
  additive <- additive_fit(increments, premium)
  fit <- additive
  for (step in 1:STEPS) {
    fit <- generalized_step(fit, increments, premium, additive$s2)
  }
  future <- is.na(increments)
  future_premium <- colSums(premium * future)
  past_premium <- colSums(premium * !future)
  reserve_by_origin <- rowSums(outer(fit$v, fit$m) * future)
  list(
    additive = list(
      reserve = sum(future_premium * additive$m),
      s2 = additive$s2,
      se = sqrt(sum(additive$s2 * (future_premium + future_premium^2 / past_premium))),
      reserve_optimal_weights = sum(future_premium * optimal_ratios(fit, increments, premium))
    ),
    generalized = list(
      epsilon = fit$epsilon,
      volumes = fit$v,
      loss_ratios = fit$m,
      s2 = fit$s2,
      reserve_by_origin = reserve_by_origin,
      reserve = sum(reserve_by_origin)
    )
  )
}
