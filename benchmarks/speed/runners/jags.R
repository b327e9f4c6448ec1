# The AR(1) model with Bernoulli indicators and Cauchy errors. Reads centre, mean_sd, step and y; writes the seconds, then the draws.
suppressMessages(library(rjags))
given <- scan(file("stdin"), quiet = TRUE)
text <- "model {
  ar ~ dunif(-1, 1)
  mean ~ dnorm(centre, pow(mean_sd, -2))
  sigma ~ dt(0, pow(step, -2), 4) T(0,)
  rate_additive ~ dbeta(1, 9)
  tau <- pow(sigma, -2)
  for (t in 1:n) {
    outlier[t] ~ dbern(rate_additive)
    SIZE
    error[t] <- outlier[t] * size[t]
  }
  y[1] ~ dnorm(mean + error[1], tau * (1 - ar^2))
  for (t in 2:n) { y[t] ~ dnorm(mean + error[t] + ar * (y[t - 1] - error[t - 1] - mean), tau) }
}"
forms <- c(centred = "size[t] ~ dt(0, tau / 36, 1)", scaled = "unit[t] ~ dt(0, 1, 1); size[t] <- 6 * sigma * unit[t]")
text <- sub("SIZE", forms[[commandArgs(TRUE)[1]]], text)
data <- list(centre = given[1], mean_sd = given[2], step = given[3], y = given[-(1:3)], n = length(given) - 3)
inits <- lapply(1:2, function(seed) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = seed, outlier = rep(1, data$n)))
seconds <- system.time({
  model <- jags.model(textConnection(text), data, inits, n.chains = 2, n.adapt = 500, quiet = TRUE)
  draws <- coda.samples(model, c("ar", "mean", "sigma", "rate_additive"), 6000, progress.bar = "none")
})[["elapsed"]]
cat(seconds, "\n")
write.csv(as.matrix(draws), row.names = FALSE)
