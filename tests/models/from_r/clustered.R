# Writes what lme4, nlme and geepack make of visits.csv to clustered.json: profile limits of the variances, for
# ../mixed/test_variance_limits.py, and models as an R user types them, for ../test_clustered_as_typed.py.
# Run it in this folder: Rscript clustered.R
suppressMessages({library(lme4); library(geepack); library(nlme); library(jsonlite)})
d <- read.csv("visits.csv", stringsAsFactors = TRUE)
d <- d[order(d$patient, d$visit), ]
out <- list(versions = sapply(c("base", "lme4", "nlme", "geepack"), function(p) format(packageVersion(p)), simplify = FALSE))
tight <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-10))

limits <- function(f, level = 0.95) {
  table <- suppressWarnings(confint(f, "theta_", level, quiet = TRUE, oldNames = FALSE))
  setNames(lapply(seq_len(nrow(table)), function(i) unname(table[i, ])), rownames(table))
}
for (random in c("(1 | clinic/bed)", "(1 | patient) + (1 | rater)", "(visit | patient)", "(1 | patient) + (0 + x | patient)"))
  out$lmer[[random]] <- limits(lmer(as.formula(paste("y ~ arm + x + visit +", random)), d))
out$weighted <- limits(lmer(y ~ arm + x + visit + (1 | patient), d, weights = n), 0.9)
out$laplace <- limits(glmer(count ~ x + offset(log(n)) + (1 | patient) + (1 | rater), d, poisson, tight))
out$quadrature <- limits(glmer(cbind(hits, n - hits) ~ x + (1 | patient), d, binomial, tight, nAGQ = 25))

# nlme has no profile limits, but it can hold rho or sigma and fit the rest.
crossings <- function(deviance, best, lower, upper) {
  excess <- function(value) deviance(value) + 2 * c(logLik(best)) - qchisq(0.95, 1)
  c(uniroot(excess, lower, tol = 1e-9)$root, uniroot(excess, upper, tol = 1e-9)$root)
}
for (method in c("ML", "REML")) {
  fit <- function(rho, fixed) gls(y ~ arm + x + visit, d, corAR1(rho, ~ visit | patient, fixed), method = method)
  best <- fit(0.5, FALSE)
  rho <- coef(best$modelStruct$corStruct, FALSE)
  out$ar1[[method]] <- crossings(function(rho) -2 * c(logLik(fit(rho, TRUE))), best, c(0.05, rho), c(rho, 0.97))
}
fit <- function(sigma = 0) gls(y ~ arm + x + visit, d, corCompSymm(0.5, ~ 1 | patient), method = "ML", control = glsControl(sigma = sigma))
out$exchangeable <- crossings(function(sigma) -2 * c(logLik(fit(sigma))), fit(), c(1, fit()$sigma), c(fit()$sigma, 3))

# No patient of arm c is seen late, so a cell is empty.
d$late <- factor(ifelse(d$visit > 3, "yes", "no"))
d$result <- factor(ifelse(d$yes == 1, "yes", "no"))
d$share <- d$hits / d$n
e <- d[!(d$arm == "c" & d$late == "yes"), ]
parts <- function(f) list(coef = unname(fixef(f, add.dropped = TRUE)), se = unname(sqrt(diag(as.matrix(vcov(f))))),
                          deviance = -2 * c(logLik(f)), fitted = unname(fitted(f)[as.character(1:8)]))
typed <- function(text, fit) out$typed[[text]] <<- parts(suppressMessages(fit(as.formula(text))))
typed("y ~ arm * late + (1 | patient)", function(f) lmer(f, e))
typed("y - x ~ factor(visit) + (1 | patient)", function(f) lmer(f, d))
typed("y ~ visit + offset(x / 2) + (1 | patient)", function(f) lmer(f, d))
typed("count ~ arm * late + offset(log(n)) + (1 | patient)", function(f) glmer(f, e, poisson, tight))
typed("cbind(hits, n - hits) ~ x + (1 | patient)", function(f) glmer(f, d, binomial, tight))
typed("share ~ x + (1 | patient)", function(f) glmer(f, d, binomial, tight, weights = n))
typed("result ~ x + (1 | patient)", function(f) glmer(f, d, binomial, tight))

exact <- geese.control(epsilon = 1e-12, maxit = 200)
for (case in list(c("cbind(hits, n - hits) ~ x", "binomial"), c("count ~ x + offset(log(n))", "poisson"), c("y - x ~ visit", "gaussian"))) {
  f <- geeglm(as.formula(case[1]), get(case[2]), d, id = patient, corstr = "independence", control = exact)
  out$geeglm[[case[1]]] <- list(family = case[2], coef = unname(coef(f)), se = sqrt(diag(f$geese$vbeta)))
}
writeLines(toJSON(out, digits = I(10), auto_unbox = TRUE, pretty = TRUE, na = "null"), "clustered.json")
