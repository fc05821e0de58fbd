# Writes formulas.json: R's model matrices of listed and of generated formulas, on simulated, unbalanced data.
# Run it in this folder: Rscript formulas.R
#
# A column x is kept as the one number sum(x * probe), where the probe is random. Beside the columns stand the residual
# sum of squares after each term, which depends on the span and the order of the terms but not on their coding.
library(splines)
set.seed(14)
n <- 120
draw <- function(levels) sample(levels, n, TRUE, seq_along(levels) + 3)
d <- data.frame(
  y = round(rnorm(n, 9), 2), probe = round(rnorm(n), 2), x = round(runif(n, 1, 9), 2), z = round(rnorm(n), 2),
  p = round(runif(n, 0.05, 0.95), 2), air.flow = round(rexp(n) + 0.1, 2), k = draw(c(4, 6, 10)), m = draw(-3:8),
  a = draw(c("lo", "mid", "top")), b = draw(c("u", "v")), g = draw(c("p", "q")), lot = draw(c("1", "2", "3")),
  flag = draw(c(TRUE, FALSE)), holes = replace(round(rnorm(n), 2), sample(n, 25), NA)
)

numbers <- c(
  "x", "z", "air.flow", "log(air.flow)", "I(x^2)", "I(-z^2)", "I(2^-z)", "I(p^2^z)", "I(-2^2 + x / 2 * z)",
  "I(m %% 3)", "I(x * m %% 3)", "I(-m %/% 2)", "I(m^2 %% 5)", "I((x > 3) + (x > 6))", "I((x > 3) - (z > 0))",
  "I(-flag)", "I(flag * x + TRUE)", "I((x - 4) * (x > 4))", "log(x, 10)", "log(x, base = 3)", "log(base = 2, x = p)",
  "log1p(p)", "expm1(p)", "log2(x)", "log10(x)", "sqrt(x)", "abs(z)", "sign(z)", "exp(-x / 3)", "sin(2 * pi * p)",
  "cos(x)", "tan(p)", "asin(sqrt(p))", "acos(p)", "atan(z)", "atan2(z, x)", "sinh(z)", "cosh(z)", "tanh(z)", "asinh(z)",
  "acosh(x)", "atanh(p)", "gamma(p)", "lgamma(x)", "floor(z)", "ceiling(z)", "trunc(z)", "round(m / 2)", "round(x / 7, 1)",
  "floor(log(10^abs(m), 10))", "pmin(x, 5)", "pmax(z, p, 0.5)", "pnorm(z)", "pnorm(x, 5, 2)", "dnorm(x, 5, sd = 2)",
  "pnorm(z, lower.tail = FALSE)", "qnorm(p)", "qnorm(p, 1, 2, FALSE)", "plogis(z)", "plogis(x, 5, 2)", "qlogis(p)",
  "qlogis(p, 1, 2, lower.tail = F)", "plogis(z, lower.tail = F)", "ifelse(z > 0, log(z), 0)", "ifelse(a == 'lo', x, -1)",
  "I(x - mean(x))", "I((x - min(x)) / (max(x) - min(x)))", "I(x / sd(x) + var(z) * z)", "I(abs(x - median(x)))",
  "I(x / sum(x) * length(x))", "as.numeric(factor(k))", "as.numeric(lot)", "as.integer(z)", "as.numeric(flag)",
  "as.numeric(as.character(factor(k)))", "as.numeric(cut(x, 4))", "cut(x, 3, labels = FALSE)", "scale(x)",
  "scale(x, center = FALSE)", "scale(x, scale = F)", "scale(x, 2, 3)", "poly(x, 2)", "poly(z, degree = 3)",
  "poly(x, 2, raw = TRUE)", "poly(log(x), 2L, raw = T)", "ns(x)", "ns(x, 3)", "ns(z, df = 2)", "ns(x, knots = c(6, 3))",
  "ns(x, df = 3, Boundary.knots = c(2, 8))", "ns(x, knots = quantile(x, c(0.3, 0.7)))", "bs(x)", "bs(x, df = 5)",
  "bs(z, 3, degree = 2)", "bs(x, knots = c(6, 3), degree = 1)", "bs(x, knots = 5, Boundary.knots = c(0, 10))"
)
logicals <- c(
  "(x > 4)", "I(x > 3 & z < 0.5)", "I(x > 7 | z < 0 & p > 0.5)", "I(!x > 4)", "I(!flag | z > 1)", "I(k %in% c(4, 10))",
  "I(!a %in% c('lo', 'top'))", "I(m %in% 1:4)", "I(m %in% -1:2)", "(lot == 2)", "(k == '6')", "(flag == T)", "(a != 'lo')",
  "I(z > 0 & log(z) > -1)", "I(z <= 0 | log(z) > -1)", "(factor(k) == 6)", "(ordered(k) > 4)", "I(lot %in% 2:3)"
)
factors <- c(
  "a", "b", "g", "lot", "factor(k)", "as.factor(lot)", "factor(flag)", "factor(k, levels = c(10, 4, 6))",
  "factor(k, levels = c(6, 5, 4, 10))", "factor(k, labels = c('s', 'm', 'l'))", "factor(k, labels = c('s', 'l', 's'))",
  "factor(a, c('top', 'lo', 'mid'))", "relevel(factor(a), ref = 'mid')", "relevel(factor(k), '10')",
  "relevel(factor(a), 3)", "ordered(k)", "as.ordered(a)", "factor(a, levels = c('top', 'lo', 'mid'), ordered = TRUE)",
  "interaction(b, g)", "interaction(k, b, sep = '_')", "cut(x, 3)", "cut(x, c(0, 3, 6, Inf))", "cut(m, c(-4, 2, 5, 8))",
  "cut(m, c(-3, 2, 8), include.lowest = TRUE)", "cut(m, c(-3, 2, 8), right = FALSE, include.lowest = TRUE)",
  "cut(x, quantile(x), include.lowest = T)", "cut(x, seq(0, 9, by = 3), labels = c('c', 'b', 'a'))",
  "cut(x + 1000, 3)", "cut(x, 3, ordered_result = TRUE)", "ifelse(x > 4, 'up', 'down')", "as.character(k)",
  "ifelse(x > 6, 'up', ifelse(x > 3, b, 0))", "factor(m %% 3)", "factor(k / 10)", "C(factor(k), contr.sum)",
  "C(factor(a), helmert)"
)
listed <- c(
  paste("y ~", c(numbers, logicals, factors)), paste("y ~ 0 +", c("a + b", "x + a:b", "(x > 4)", "ordered(k) + b")),
  paste("y ~", c(
    "a / b", "a / b / g", "(a + b) / g", "a / (x + z)", "a / x - 1", "a + b %in% a", "b %in% a", "x %in% a",
    "(x + z) %in% (a + b)", "a * x %in% b", "(a + b + x)^2", "(a + b + x + z)^3", "(a + b + g)^2 - a:b", "a * b * x * z",
    "(a + b) * (x + z)", "a:b", "a + a:b", "b + a:b", "a:b + a:g", "x + a:x", "a:x", "a:b:x + x", "x:z + a + x",
    "-1 + a", "a - 1 + 1", "0 + a - 0", "(a - 1) + x", "x + (0 + a)", "a + -1", "a + x - (x - 1)", "(1 + a) * x",
    "a * b - a", "x:(z > 0)", "x + x:(z > 0)", "x > 4", "x + offset(log(k)) + offset(z)", "offset(z) + a + offset(z)",
    "ns(x, 4, intercept = TRUE) - 1", "bs(x, df = 5, intercept = TRUE) + 0"
  )),
  paste(c("y - x", "y + x", "y / x", "-y", "y^2", "1 / y", "100 * (y - z) / x", "y > 9", "log(y + 1)", "scale(y)"), "~ a"),
  paste("holes ~", c("ns(x, 3)", "cut(x, 4)", "I(x - mean(x))", "(x > median(x))"))
)

one <- function() sample(list(numbers, logicals, factors, c("a", "b", "x", "z")), 1, prob = c(3, 1, 3, 3))[[1]]
grown <- function(leaves) {
  if (leaves == 1) return(sample(one(), 1))
  left <- sample(leaves - 1, 1)
  text <- paste(grown(left), sample(c("+", "+", "*", ":", "/", "%in%"), 1), grown(leaves - left))
  sprintf(sample(c("%s", "%s", "(%s)", "(%s)^2"), 1), text)
}
generated <- replicate(300, paste0("y ~ ", grown(sample(2:4, 1)), sample(c("", "", "", " - 1", " + 0"), 1)))

described <- function(text) {
  frame <- suppressWarnings(model.frame(as.formula(text), d, drop.unused.levels = TRUE))
  X <- model.matrix(attr(frame, "terms"), frame)
  probe <- d[rownames(frame), "probe"]
  term <- attr(X, "assign")
  list(
    formula = text, y = sum(model.response(frame) * probe), offset = sum(model.offset(frame) * probe),
    columns = I(unname(colSums(X * probe))), rank = qr(X)$rank,
    rss = I(sapply(unique(term), function(k) sum(qr.resid(qr(X[, term <= k, drop = FALSE]), probe)^2))),
    levels = if (text %in% paste("y ~", factors)) I(levels(as.factor(frame[[2]])))
  )
}
cases <- lapply(c(listed, generated), function(text) Filter(Negate(is.null), described(text)))
cases <- Filter(function(case) case$formula %in% listed || length(case$columns) <= 24, cases)
beyond <- c(-2, 0.5, 5, 12)
written <- function(value) jsonlite::toJSON(value, auto_unbox = TRUE, digits = I(9), na = "null")
writeLines(c(
  paste0('{"data": ', written(as.list(d)), ","),
  paste0('"beyond": ', written(list(x = beyond, ns = unclass(predict(ns(d$x, 4), beyond))[, ])), ","),
  '"cases": [', paste(sapply(cases, written), collapse = ",\n"), "]}"
), "formulas.json")
