# Writes statmod's quantile residuals, and R's distribution functions far into both tails, to quantile_residuals.json,
# for ../base/test_quantile_residuals.py. The data are simulated. Run it in this folder: Rscript quantile_residuals.R
suppressMessages({library(statmod); library(MASS); library(jsonlite)})
set.seed(14)
n <- 23
d <- data.frame(x = round(runif(n, 0, 2), 2), g = sample(c("a", "b", "c"), n, TRUE, 3:1), w = sample(4, n, TRUE),
                n = sample(12, n, TRUE))
mu <- exp(0.3 + 0.6 * d$x + 0.4 * (d$g == "b"))
d$size <- signif(rgamma(n, 3 * d$w, 3 * d$w / mu), 4)
d$count <- rnbinom(n, 2, mu = mu)
d$hits <- rbinom(n, d$n, plogis(d$x - 1))
d$yes <- rbinom(n, 1, plogis(d$x - 1))
tight <- glm.control(1e-14, 200)
out <- list(statmod = format(packageVersion("statmod")), data = d)

# For the inverse Gaussian, statmod takes the dispersion from the deviance, and leaves weights out of the distribution.
out$continuous <- list(
  normal = qresid(glm(size ~ x + g, gaussian, d, w, control = tight)),
  gamma = qresid(glm(size ~ x + g, Gamma("log"), d, w, control = tight)),
  inverse_gaussian = qresid(glm(size ~ x + g, inverse.gaussian("log"), d, control = tight)))

# A discrete row's residual is random within an interval. Fixing the uniform numbers at each end gives its limits.
ends <- function(residuals, fit) lapply(list(from = 0, to = 1), function(v) {
  environment(residuals) <- list2env(list(runif = function(n, min, max) min + v * (max - min)))
  unname(pnorm(residuals(fit)))
})
out$discrete <- list(
  yes = ends(qres.binom, glm(yes ~ x, binomial("cloglog"), d, control = tight)),
  hits = ends(qres.binom, glm(cbind(hits, n - hits) ~ x + g, binomial, d, control = tight)),
  poisson = ends(qres.pois, glm(count ~ x + g + offset(log(w)), poisson, d, control = tight)),
  negative_binomial = ends(qres.nbinom, glm.nb(count ~ x + g, d, control = glm.control(1e-12, 200))))

both <- function(cases, p) cbind(cases, lower = p(cases, TRUE), upper = p(cases, FALSE))
summed <- function(terms) max(terms) + log(sum(exp(terms - max(terms))))  # R's pbeta underflows in some far tails
out$tails <- list(
  poisson = both(expand.grid(y = c(0, 3, 700, 2000), mu = c(1e-5, 2, 900, 1e4)),
                 function(c, lower) ppois(c$y, c$mu, lower, TRUE)),
  negative_binomial = both(expand.grid(y = c(0, 3, 5000), mu = c(0.01, 2, 9000), theta = c(0.3, 400)),
    function(c, lower) mapply(function(y, mu, theta)
      summed(dnbinom(if (lower) 0:y else y + 1:2e6, theta, mu = mu, log = TRUE)), c$y, c$mu, c$theta)),
  binomial = both(expand.grid(y = c(0, 40, 1500, 2999), p = c(1e-20, 0.01, 0.5, 0.96875)),
    function(c, lower) mapply(function(y, p)
      summed(dbinom(if (lower) 0:y else (y + 1):3000, 3000, p, log = TRUE)), c$y, c$p)),
  gamma = both(expand.grid(y = c(1e-40, 0.02, 1.9, 30, 1e5), dispersion = c(1e-3, 0.1, 8)),
               function(c, lower) pgamma(c$y, 1 / c$dispersion, scale = 2 * c$dispersion, lower.tail = lower, log.p = TRUE)),
  inverse_gaussian = both(expand.grid(y = c(1e-4, 0.02, 1.9, 30, 1e4), dispersion = c(1e-3, 0.1, 8)),
                          function(c, lower) pinvgauss(c$y, 2, dispersion = c$dispersion, lower.tail = lower, log.p = TRUE)))
write_json(out, "quantile_residuals.json", digits = I(12), auto_unbox = TRUE, dataframe = "columns")
