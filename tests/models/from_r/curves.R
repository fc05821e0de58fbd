# Writes curves.json: R's answers for formulas that are typed the same way in R and here, on R's own data sets.
# Run in this folder: Rscript curves.R
library(MASS)
library(nnet)
library(jsonlite)

tables <- list(
  Puromycin = Puromycin,
  DNase = setNames(as.data.frame(DNase[DNase$Run == 1, 2:3])[-3, ], c("conc.ng", "density")),
  nottem = data.frame(month = 1:29, temp = as.numeric(nottem)[1:29]),
  cars = cars[seq(1, 50, 2), ],
  menarche = transform(menarche, Not.yet = Total - Menarche),
  # No terraced house has a high influence, so that cell is empty.
  housing = transform(subset(housing, !(Type == "Terrace" & Infl == "High")), Sat = as.integer(Sat)),
  mtcars = mtcars[c("mpg", "wt", "hp", "cyl", "carb", "am", "vs")],
  anorexia = anorexia[-(1:5), ]
)
for (name in c("Infl", "Type", "Cont")) tables$housing[[name]] <- as.character(tables$housing[[name]])
tables$anorexia$Treat <- as.character(tables$anorexia$Treat)
columns <- function(table) lapply(table, function(x) if (is.factor(x)) as.character(x) else x)
estimates <- function(fit) list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))))

nonlinear <- function(table, formula, ...) {
  start <- list(...)
  control <- nls.control(maxiter = 500, tol = 1e-7, nDcentral = TRUE)
  fit <- if (length(start)) nls(as.formula(formula), tables[[table]], start, control) else
    nls(as.formula(formula), tables[[table]], control = control)
  c(list(table = table, formula = formula, start = start), estimates(fit))
}
nls_cases <- list(
  nonlinear("Puromycin", 'rate ~ ifelse(state == "treated", Vm.1, Vm.2) * conc / (K + conc)', Vm.1 = 200, Vm.2 = 160, K = 0.05),
  nonlinear("Puromycin", 'rate ~ (Vm + d * (state != "treated" & conc > 0.03 | !conc < 1)) * conc / (K + conc)', Vm = 200, d = -40, K = 0.05),
  nonlinear("Puromycin", "rate ~ SSmicmen(conc, Vm, K)"),
  nonlinear("DNase", "density ~ SSlogis(log(conc.ng), Asym, xmid, scal)"),
  nonlinear("DNase", "density ~ top * pnorm(log(conc.ng, 10), sd = s, mean = m)", top = 2, s = 0.8, m = 0.5),
  nonlinear("DNase", "density ~ top * plogis(log(conc.ng, base = 2), m, s)", top = 2, m = 2, s = 1.5),
  nonlinear("DNase", "density ~ top * dnorm(log(conc.ng), m, s)", top = 10, m = 3, s = 2),
  nonlinear("DNase", "sqrt(density) ~ a * log1p(b * conc.ng)^c", a = 0.6, b = 2, c = 0.6),
  nonlinear("DNase", "density ~ a * atan(conc.ng / b) + qnorm(0.6) * asin(c)", a = 1, b = 3, c = 0.2),
  nonlinear("nottem", "temp ~ m + a * sin(2 * pi * (month - t.0) / period)", m = 50, a = 10, t.0 = 4, period = 12),
  nonlinear("cars", "dist - speed ~ a * I(speed^b)", a = 0.1, b = 2),
  nonlinear("cars", "dist ~ a + ifelse(speed > 9.5, b * (speed - 9.5)^c, 0)", a = 10, b = 3, c = 1.2),
  nonlinear("cars", "dist ~ a * pmax(speed, 10)^b + offset(speed)", a = 0.1, b = 2)
)

binomial_curve <- function(formula, link, weighted = FALSE) {
  table <- transform(tables$menarche, w = if (weighted) Total else 1)
  fit <- glm(as.formula(formula), binomial(link), table, weights = w, control = glm.control(1e-14, 100))
  c(list(formula = formula, link = link, weighted = weighted), estimates(fit))
}
quantal_cases <- list(
  binomial_curve("cbind(Menarche, Total - Menarche) ~ Age", "logit"),
  binomial_curve("cbind(Menarche, Not.yet) ~ log(Age)", "probit"),
  binomial_curve("cbind(no = Total - Menarche, yes = Menarche) ~ Age", "cloglog"),
  binomial_curve("Menarche / Total ~ log(Age)", "logit", TRUE),
  binomial_curve("1 - Not.yet / Total ~ Age", "probit", TRUE)
)

ordered_model <- function(formula, method) {
  fit <- suppressWarnings(polr(as.formula(formula), tables$housing, Freq, method = method, Hess = TRUE,
                               control = list(reltol = 1e-15, maxit = 1000)))
  list(formula = formula, link = method, coef = as.list(c(fit$zeta, coef(fit))), aic = AIC(fit),
       se = as.list(sqrt(diag(vcov(fit)))))
}
ordinal_cases <- list(
  ordered_model("factor(Sat) ~ Infl * Type + Cont", "logistic"),
  ordered_model("ordered(Sat) ~ (Infl + Type + Cont)^2", "probit")
)

nominal <- function(table, formula) {
  data <- transform(tables[[table]], w = if (table == "housing") Freq else 1)
  fit <- multinom(as.formula(formula), data, w, reltol = 1e-15, maxit = 5000, trace = FALSE)
  list(table = table, formula = formula, fitted = unname(fitted(fit)), aic = AIC(fit))
}
multinomial_cases <- list(
  nominal("housing", "as.factor(Sat) ~ Infl * Type + Cont"),
  nominal("mtcars", "factor(am + vs) ~ wt")
)

linear <- function(table, formula) {
  fit <- lm(as.formula(formula), tables[[table]])
  sums <- anova(fit)
  c(list(table = table, formula = formula, fitted = unname(fitted(fit)), sum_sq = sums$`Sum Sq`, aic = AIC(fit),
         limits = unname(predict(fit, tail(tables[[table]], 2), interval = "prediction"))), estimates(fit))
}
lm_cases <- list(
  linear("anorexia", "Postwt ~ Treat + offset(Prewt)"),
  linear("anorexia", "Postwt - Prewt ~ Treat + Prewt"),
  linear("mtcars", "log(mpg) ~ hp + offset(-log(wt)) + offset(am / 10)")
)

power <- function(table, formula) {
  fit <- lm(as.formula(formula), tables[[table]], y = TRUE)
  loglik <- function(lambda) boxcox(fit, lambda = lambda, plotit = FALSE)$y
  list(table = table, formula = formula, power = optimize(loglik, c(-3, 3), maximum = TRUE, tol = 1e-9)$maximum)
}
box_cox_cases <- list(
  power("mtcars", "mpg / wt ~ factor(cyl) * factor(vs) + hp"),
  power("cars", "dist + 1 ~ speed + I(speed^2)")
)

write_json(
  list(tables = lapply(tables, columns), nls = nls_cases, quantal = quantal_cases, ordinal = ordinal_cases,
       multinomial = multinomial_cases, lm = lm_cases, box_cox = box_cox_cases),
  "curves.json", auto_unbox = TRUE, digits = 12, na = "null"
)
