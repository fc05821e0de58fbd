# Simulates split_plot.csv and writes R's tests of terms and marginal means to terms.json, for ../base/test_terms.py.
# Run it in this folder: Rscript terms.R
suppressMessages({library(lmerTest); library(emmeans); library(geepack); library(MASS); library(nnet); library(jsonlite)})
set.seed(14)

# A split plot: a on the whole plots of 8 blocks, b on the subplots, each measured twice. A third of the rows are lost.
d <- expand.grid(twice = 1:2, b = paste0("b", 1:3), a = paste0("a", 1:3), block = 1:8)[-1]
d$plot <- as.integer(interaction(d$a, d$block))
d$x <- round(rnorm(nrow(d), 5), 2)
d$two <- rbinom(nrow(d), 1, 0.3)
d$n <- sample(3:12, nrow(d), TRUE)
d$w <- sample(1:3, nrow(d), TRUE)
eta <- 0.4 * (d$a == "a2") + 0.3 * as.integer(d$b) * (d$a != "a3") + 0.3 * (d$x - 5) + 0.4 * d$two +
  0.6 * rnorm(8)[d$block] + 0.6 * rnorm(24)[d$plot]
d$y <- round(10 + eta + rnorm(nrow(d), sd = 0.7), 2)
d$size <- round(rgamma(nrow(d), 6, 6 / exp(1 + 0.4 * eta)), 3)
d$hits <- rbinom(nrow(d), d$n, plogis(eta - 1))
d$count <- rpois(nrow(d), d$n * exp(0.5 * eta - 1))
d$grade <- as.integer(cut(eta + rlogis(nrow(d)), c(-Inf, 0, 1.5, Inf)))
d <- d[sample(nrow(d), 96, prob = as.integer(d$b) + as.integer(d$a)), ]
write.csv(d, "split_plot.csv", row.names = FALSE, quote = FALSE)
d <- read.csv("split_plot.csv", stringsAsFactors = TRUE)
d <- d[order(d$plot), ]  # geepack takes each run of equal ids for a cluster
gap <- d[!(d$a == "a2" & d$b == "b3"), ]  # with an empty cell
out <- list(versions = sapply(c("base", "emmeans", "lmerTest", "car", "geepack"),
                              function(p) format(packageVersion(p)), simplify = FALSE))

sum_coded <- function(refit) { old <- options(contrasts = c("contr.sum", "contr.poly")); on.exit(options(old)); refit() }
rows_of <- function(table, columns) {
  table <- as.data.frame(table)
  names(table) <- sub("F values", "F value", names(table))
  table <- table[!rownames(table) %in% c("(Intercept)", "NULL", "Residuals"), columns]
  setNames(asplit(unname(as.matrix(table)), 1), rownames(table))
}
three <- function(refit, first, columns, ...) list(
  first, rows_of(car::Anova(refit(), type = 2, ...), columns),
  rows_of(sum_coded(function() car::Anova(refit(), type = 3, ...)), columns))

# Each line is an estimate, its standard error, its degrees of freedom and its limits; for a pair, the p-value too.
lines_of <- function(table) {
  table <- as.data.frame(table)
  se <- match("SE", names(table))
  unname(as.matrix(table[c(se + -1:3, if ("p.value" %in% names(table)) ncol(table))]))
}
means <- function(fit, specs, adjust = "tukey", type = "response", ...) {
  grid <- suppressMessages(emmeans(fit, specs, type = type, ...))
  by <- grid@misc$by.vars
  list(table = lines_of(summary(grid)), pairs = lines_of(summary(pairs(grid, by = by), infer = TRUE, adjust = adjust)))
}
tight <- glm.control(1e-13, 100)

linear <- function() lm(y ~ a * b + x + two, d, weights = w)
poisson_fit <- function() glm(count ~ a * b + x + offset(log(n)), poisson, d, control = tight)
binomial_fit <- function(link = "logit") glm(cbind(hits, n - hits) ~ a * b + x, binomial(link), d, control = tight)
gamma_fit <- function() glm(size ~ a * b + x, Gamma, d, control = tight)
split <- function(data = d) lmer(y ~ a * b + x + (1 | block) + (1 | plot), data, control = lmerControl(
  optCtrl = list(xtol_abs = 1e-12, ftol_abs = 1e-14, xtol_rel = 1e-12)))
counts <- function() glmer(count ~ a * b + x + offset(log(n)) + (1 | plot), d, poisson, control = glmerControl(
  "bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-10)))
equations <- function(formula) geeglm(formula, poisson, d, id = plot, corstr = "independence",
                                      control = geese.control(epsilon = 1e-12))
ordered_fit <- function() polr(factor(grade) ~ a * b + x, d, Hess = TRUE, control = list(reltol = 1e-15))
unordered <- function() multinom(grade ~ a * x + b, transform(d, grade = factor(grade)), trace = FALSE, reltol = 1e-15,
                                 maxit = 1000)

# Each line is the degrees of freedom, any second ones, the statistic and the p-value.
F_columns <- c("NumDF", "DenDF", "F value", "Pr(>F)")
LR_columns <- c("Df", "LR Chisq", "Pr(>Chisq)")
out$anova <- list(
  lm = three(linear, rows_of(anova(linear()), c("Df", "F value", "Pr(>F)")), c("Df", "F value", "Pr(>F)")),
  lm_gap = list(rows_of(anova(lm(y ~ a * b + x, gap)), c("Df", "F value", "Pr(>F)")),
                rows_of(suppressMessages(car::Anova(lm(y ~ a * b + x, gap))), c("Df", "F value", "Pr(>F)"))),
  poisson = three(poisson_fit, rows_of(anova(poisson_fit(), test = "Chisq"), c("Df", "Deviance", "Pr(>Chi)")), LR_columns),
  gamma = three(gamma_fit, rows_of(anova(gamma_fit(), test = "F"), c("Df", "F", "Pr(>F)")), c("Df", "F value", "Pr(>F)"),
                test.statistic = "F"),
  lmm = lapply(1:3, function(type) rows_of(anova(split(), type = type), F_columns)),
  lmm_kr = lapply(1:3, function(type) rows_of(anova(split(), type = type, ddf = "Kenward-Roger"), F_columns)),
  lmm_gap = lapply(1:2, function(type) rows_of(suppressMessages(anova(split(gap), type = type)), F_columns)),
  glmm = three(counts, NULL, c("Df", "Chisq", "Pr(>Chisq)")),
  gee = list(rows_of(anova(geeglm(count ~ a * b + x, poisson, d, id = plot)), c("Df", "X2", "P(>|Chi|)")), NULL,
             rows_of(sum_coded(function() car::Anova(equations(count ~ a * b + x), type = 3, test.statistic = "Wald")),
                     c("Df", "Chisq", "Pr(>Chisq)"))),
  ordinal = three(ordered_fit, NULL, LR_columns),
  multinomial = three(unordered, NULL, LR_columns))

out$means <- list(
  lm = means(linear(), ~a), lm_by = means(linear(), ~ b | a), lm_cells = means(linear(), ~ b * a),
  lm_at = means(linear(), ~x, at = list(x = c(4, 5, 7), b = c("b1", "b3"))),
  lm_holm = means(linear(), ~ b * a, "holm"), lm_bonferroni = means(linear(), ~ b | a, "bonferroni"),
  lm_none = means(linear(), ~a, "none"),
  lm_log = means(lm(log(size) ~ a + log(x) * b, d), ~b), lm_log10 = means(lm(log10(size) ~ a + b, d), ~b),
  lm_sqrt = means(lm(sqrt(size) ~ a + b, d), ~b), lm_factor = means(lm(y ~ factor(w) * a + poly(x, 2), d), ~w),
  lm_gap = means(lm(y ~ a * b + x, gap), ~a), lm_gap_by = means(lm(y ~ a * b + x, gap), ~ b | a),
  lm_nested = means(lm(y ~ a + plot + b, transform(d, plot = factor(plot))[d$plot > 4, ]), ~a),
  poisson = means(poisson_fit(), ~a), poisson_rate = means(poisson_fit(), ~a, offset = 0),
  poisson_link = means(poisson_fit(), ~a, type = "link"),
  quasi = means(glm(count ~ a + b, quasipoisson, d, control = tight), ~a),
  logit = means(binomial_fit(), ~ a | b), probit = means(binomial_fit("probit"), ~a), gamma = means(gamma_fit(), ~b),
  lmm = means(split(), ~ a | b, lmer.df = "satterthwaite"), lmm_kr = means(split(), ~ b * a, lmer.df = "kenward-roger"),
  glmm = means(counts(), ~a), gee = means(equations(count ~ a * b + x), ~a, vcov.method = "robust", df = Inf),
  ordinal = means(polr(grade ~ a * b + x, transform(d, grade = factor(grade)), Hess = TRUE, control = list(reltol = 1e-15)),
                  ~ a | grade, mode = "prob"),
  multinomial = means(unordered(), ~ a | grade, df = Inf))

out$bic <- lapply(list(lm = linear(), lm_gap = lm(y ~ a * b + x, gap), poisson = poisson_fit(), logit = binomial_fit(),
                       gamma = gamma_fit(), lmm = split(), glmm = counts(), ordinal = ordered_fit(),
                       multinomial = unordered(), negative_binomial = glm.nb(count ~ a, d),
                       nls = nls(size ~ p * exp(q * x), d, list(p = 3, q = 0.1))), BIC)
write_json(out, "terms.json", digits = I(9), auto_unbox = TRUE, na = "string", null = "null")
