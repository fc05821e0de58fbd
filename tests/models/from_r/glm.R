# Writes what R makes of its own data sets, typed as textbooks type them, to glm.json, for ../glm/test_glm_as_in_r.py
# and ../glm/test_firth.py. Run it in this folder: Rscript glm.R
suppressMessages({library(MASS); library(brglm2); library(jsonlite)})
data(endometrial, lizards)
ships <- subset(ships, service > 0)
sets <- list(
  menarche = menarche, ships = ships, endometrial = endometrial, lizards = lizards, trees = trees,
  quine = quine[seq(1, nrow(quine), 2), ],
  Pima = Pima.tr[1:60, c("glu", "bmi", "type")],
  swiss = swiss[c("Agriculture", "Education", "Examination")],
  warpbreaks = subset(warpbreaks, !(wool == "B" & tension == "M"))[-c(1, 2, 20), ],  # with an empty cell
  esoph = transform(subset(esoph, agegp %in% c("25-34", "45-54", "75+")), agegp = as.character(agegp),
                    alcgp = as.character(alcgp), tobgp = as.integer(tobgp))
)
plain <- function(d) data.frame(lapply(d, function(x) if (is.factor(x)) as.character(x) else x))  # sorted labels
sets <- lapply(sets, plain)
sets$Pima$type <- factor(sets$Pima$type)
sets$endometrial$copies <- 1 + seq_len(nrow(endometrial)) %% 3

fit <- function(formula, data, family, link = NULL, weights = NULL, offset = NULL, ...) {
  d <- sets[[data]]
  call <- list(as.formula(formula), do.call(family, as.list(link)), d, ...)
  if (!is.null(weights)) call$weights <- d[[weights]]
  if (!is.null(offset)) call$offset <- str2lang(offset)
  names(call)[1:3] <- c("formula", "family", "data")
  f <- suppressWarnings(do.call(glm, call))
  arguments <- list(formula = formula, data = data, family = family, link = link, weights = weights, offset = offset)
  list(f = f, out = list(arguments = Filter(Negate(is.null), arguments), coef = unname(coef(f)),
                         se = unname(sqrt(diag(vcov(f)))), deviance = deviance(f), aic = AIC(f)))
}
ml <- function(formula, data, ...) {
  m <- fit(formula, data, ..., epsilon = 1e-14, maxit = 100)
  f <- m$f
  new <- sets[[data]][c(2, 9, 15), ]
  test <- if (f$family$family %in% c("binomial", "poisson")) "LRT" else "F"
  c(m$out, list(null_deviance = f$null.deviance, df = f$df.residual, dispersion = summary(f)$dispersion,
                p = unname(coef(summary(f))[, 4]), anova = anova(f, test = test)[-1, length(anova(f, test = test))],
                leverage = unname(hatvalues(f))[1:5],
                predicted = unname(suppressWarnings(predict(f, new, type = "response")))))
}
firth <- function(..., type = "MPL_Jeffreys") {
  fit(..., method = "brglmFit", type = type, epsilon = 1e-12, maxit = 5000)$out
}

out <- list(versions = sapply(c("base", "MASS", "brglm2"), function(p) format(packageVersion(p)), simplify = FALSE))
out$data <- lapply(sets, as.list)
out$ml <- list(
  cbind = ml("cbind(Menarche, Total - Menarche) ~ Age", "menarche", "binomial", "probit"),
  proportion = ml("Menarche/Total ~ Age", "menarche", "binomial", weights = "Total"),
  labels = ml("type ~ glu + log(bmi)", "Pima", "binomial"),
  quasibinomial = ml("cbind(ncases, ncontrols) ~ agegp + tobgp", "esoph", "quasibinomial"),
  fractions = ml("Agriculture/100 ~ Education + Examination", "swiss", "quasibinomial"),
  weighted_fractions = ml("Agriculture/100 ~ Education", "swiss", "quasibinomial", weights = "Examination"),
  offset_term = ml("incidents ~ type + factor(year) + factor(period) + offset(log(service))", "ships", "poisson"),
  offset_argument = ml("incidents ~ type + factor(year)", "ships", "quasipoisson", offset = "log(service)"),
  empty_cell = ml("breaks ~ wool * tension", "warpbreaks", "quasipoisson"),
  gamma = ml("Volume ~ log(Girth) + log(Height)", "trees", "Gamma", "log"),
  inverse_gaussian = ml("breaks ~ wool + tension", "warpbreaks", "inverse.gaussian", "1/mu^2"),
  gaussian = ml("Volume ~ Girth + I(Girth^2)", "trees", "gaussian")
)
out$firth <- list(
  logit = firth("HG ~ NV + PI + EH", "endometrial", "binomial"),
  logit_by_adjusted_score = firth("HG ~ NV + PI + EH", "endometrial", "binomial", type = "AS_mean"),
  probit = firth("HG ~ NV + PI + EH", "endometrial", "binomial", "probit"),
  cloglog = firth("HG ~ NV + PI + EH", "endometrial", "binomial", "cloglog"),
  trials = firth("cbind(grahami, opalinus) ~ height * diameter + light + time", "lizards", "binomial"),
  weights = firth("HG ~ NV + EH", "endometrial", "binomial", weights = "copies"),
  offset = firth("HG ~ NV + PI + offset(-2 * EH)", "endometrial", "binomial"),
  zero_cells = firth("incidents ~ type * factor(year) + offset(log(service))", "ships", "poisson"),
  zero_cells_by_adjusted_score = firth("ncases ~ agegp * alcgp + tobgp", "esoph", "poisson", type = "AS_mean"),
  aliased = firth("HG ~ NV + PI + I(PI + NV) + EH", "endometrial", "binomial")
)
nb <- glm.nb(Days ~ Eth + Sex + Age, sets$quine, control = glm.control(1e-12, 100))
out$negative_binomial <- list(theta = nb$theta, loglik = c(logLik(nb)), poisson = c(
  logLik(glm(Days ~ Eth + Sex + Age, poisson, sets$quine)), logLik(glm(Days ~ Eth, poisson, sets$quine))))
write_json(out, "glm.json", digits = I(12), auto_unbox = TRUE, na = "null")
