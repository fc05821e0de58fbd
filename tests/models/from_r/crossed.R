# Simulates ratings with crossed groupings, and writes them, with what lme4 makes of them, to crossed.json,
# for ../mixed/test_crossed.py. Run it in this folder: Rscript crossed.R
suppressMessages({library(lmerTest); library(jsonlite)})
set.seed(3)

# 150 judges rate some of 40 wines, on 9 days. Some judges and wines appear ten times as often as others.
n <- 600
d <- data.frame(judge = sample(150, n, TRUE, seq(1, 10, length.out = 150)),
                wine = sample(40, n, TRUE, seq(1, 10, length.out = 40)), day = sample(9, n, TRUE, 1:9),
                x = round(rnorm(n), 1), w = sample(4, n, TRUE))
d$red <- d$wine %% 2
eta <- with(d, 0.4 * red + rnorm(150)[judge] + 0.8 * rnorm(40)[wine] + 0.5 * rnorm(9)[day] +
               x * (0.5 + 0.5 * rnorm(150)[judge] + 0.4 * rnorm(40)[wine]))
d$y <- round(eta + rnorm(n) / sqrt(d$w), 2)
d$count <- rpois(n, exp(1 + eta / 2))

tight <- list(rhoend = 1e-10, maxfun = 1e5)
control <- lmerControl("bobyqa", optCtrl = tight)
summarise <- function(f) list(
  table = unname(coef(summary(f))), deviance = -2 * as.numeric(logLik(f)), wine = ranef(f)$wine[, 1],
  variances = as.data.frame(VarCorr(f))$vcov, fitted = unname(fitted(f)[1:10]))

three <- lmer(y ~ x + red + (1 | judge) + (1 | wine) + (1 | day), d, weights = w, control = control)
slopes <- lmer(y ~ x + red + (x | judge) + (x | wine), d, REML = FALSE, control = control)
plain <- lmer(y ~ x + red + (1 | judge) + (1 | wine), d, control = control)
counts <- glmer(count ~ x + red + (1 | judge) + (1 | wine), d, poisson,
                control = glmerControl("bobyqa", optCtrl = tight, tolPwrss = 1e-13))
write_json(list(
  versions = sapply(c("base", "lme4", "lmerTest", "pbkrtest"), function(p) format(packageVersion(p)), simplify = FALSE),
  data = as.list(d), three = summarise(three), slopes = summarise(slopes), counts = summarise(counts),
  kenward_roger = unname(coef(summary(plain, ddf = "Kenward-Roger")))
), "crossed.json", digits = I(11), auto_unbox = TRUE)
