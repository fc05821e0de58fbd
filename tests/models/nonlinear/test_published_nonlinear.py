"""Chapter 3 of Myers, Montgomery, Vining and Robinson, and three of NIST's certified problems."""

import numpy as np
import pytest
from nonlinear_cases import START, puromycin
from numpy.testing import assert_allclose
from scipy import integrate

import qrwidgets as qr
from helpers import assert_example

NAMES = {"b1": "vmax", "b2": "k"}


def each(key, values):
    return {key.format(b): values[name] for b, name in NAMES.items()}


def limits(key, table):
    return each(key + ".{}.lower", table.lower) | each(key + ".{}.upper", table.upper)


def correlation(cov):
    return cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1])


def test_the_kinetics_model_solves_its_rate_equation():
    amount, factor, energy, times = 2.0, 5e6, 5000.0, np.arange(1.0, 9)
    data = {"t": np.tile(times, 3), "T": np.repeat([290, 300, 310], 8)}
    rates = factor * np.exp(-energy / np.array([290, 300, 310]))
    solved = integrate.odeint(lambda a, _: -rates * a**2, [amount] * 3, [0, *times], rtol=1e-11, atol=1e-12)
    data["A"] = solved[1:].T.ravel()
    fit = qr.nls("A ~ b1 / (1 + b2 * t * exp(-b3 / T))", data, {"b1": 1, "b2": 1e3, "b3": 2000})
    assert_allclose(fit.coef, [amount, factor * amount, energy], rtol=1e-6)


@pytest.mark.example("ex-3.2")
def test_reciprocals():
    a, b = qr.lm("I(1 / velocity) ~ I(1 / concentration)", qr.datasets.load("puromycin")).coef
    found = {"reciprocal.coef.intercept": a, "reciprocal.coef.slope": b, "coef.b1": 1 / a, "coef.b2": b / a}
    assert_example("ex-3.2", found)
    assert (puromycin().linearize({"vmax": 1 / a, "k": b / a}).residual ** 2).sum() == pytest.approx(1920.6, abs=0.05)


def test_the_normal_equations_of_an_exponential_hold():
    x, y = np.arange(6.0), np.array([2.3, 2.9, 4.9, 6.2, 10.4, 14.6])
    b1, b2 = qr.nls("y ~ b1 * exp(b2 * x)", {"x": x, "y": y}, {"b1": 1, "b2": 0}).coef
    e = np.exp(b2 * x)
    assert_allclose([y @ e, y @ (x * e)], [b1 * e @ e, b1 * e @ (x * e)], rtol=1e-11)


@pytest.mark.example("ex-3.4")
def test_gauss_newton_by_hand():
    fit = puromycin(method="gauss-newton")
    table, steps = fit.linearize(START).rename(columns={"d_vmax": "d_b1", "d_k": "d_b2"}), fit.trace()
    found = {f"start.{name}.obs{i}": table[name][i - 1] for name in table for i in (1, 5, 12)}
    found |= each("increment.{}", steps[["vmax", "k"]].diff().loc[1]) | each("iter1.{}", steps.loc[1])
    found |= each("coef.{}", fit.coef) | {"iter1.ss_residual": steps.deviance[1], "ss_residual": fit.deviance}
    assert_example("ex-3.4", found, relative=1e-8)


@pytest.mark.example("ex-3.5")
def test_wald_inference():
    fit = puromycin()
    overall = fit.anova().loc["Regression"]
    found = {"f": overall.F, "p_value": overall.p_value} | each("wald.{}", fit.table.t)
    assert_example("ex-3.5", found | limits("ci_z", fit.confint(method="wald", use_t=False)))
    assert overall.p_value == pytest.approx(qr.published.example("ex-3.5").values["p_value"].target, rel=1e-6, abs=0)


@pytest.mark.example("sec-3.3.4-covariance")
def test_covariance():
    fit = puromycin()
    inverse = fit.cov.to_numpy() / fit.dispersion
    found = {"dtd_inv.b1_b1": inverse[0, 0], "dtd_inv.b1_b2": inverse[0, 1], "dtd_inv.b2_b2": inverse[1, 1]}
    found |= {"n": fit.n, "sigma2": fit.dispersion, "correlation": correlation(inverse)} | each("se.{}", fit.se)
    assert_example("sec-3.3.4-covariance", found)


@pytest.mark.example("sec-3.3.4-nlin")
def test_proc_nlin():
    fit = puromycin()
    steps, anova = fit.trace(START, "gauss-newton"), fit.anova()
    found = {f"iter{i}.ss_residual": steps.deviance[i] for i in range(6)}
    for i in range(1, 6):
        found |= each(f"iter{i}.{{}}", steps.loc[i])
    D = fit.linearize(steps.loc[5, ["vmax", "k"]])[["d_vmax", "d_k"]].to_numpy()
    cov = steps.deviance[5] / fit.df_residual * np.linalg.inv(D.T @ D)  # SAS stopped at its fifth step
    found |= {"iter5.se.b1": cov[0, 0] ** 0.5, "iter5.se.b2": cov[1, 1] ** 0.5, "iter5.correlation": correlation(cov)}
    found |= {f"ss.{name.lower().replace(' ', '_')}": value for name, value in anova.sum_sq.items()}
    found |= {f"ms.{name.lower()}": value for name, value in anova.mean_sq.dropna().items()}
    found |= each("coef.{}", fit.coef) | each("se.{}", fit.se) | limits("ci_t", fit.confint(method="wald"))
    assert_example("sec-3.3.4-nlin", found | {"correlation": correlation(fit.cov.to_numpy())}, relative=1e-8)


# NIST's Statistical Reference Datasets, all of "higher difficulty": the mean, x, y, both starts, and the certified
# estimates, standard errors and sum of squares. The data are from Meyer (1970; generated), Box, Hunter and
# Hunter (1978) and Ratkowsky (1983).
NIST = {
    "MGH10": (
        "a * exp(b / (x + c))", lambda x, a, b, c: a * np.exp(b / (x + c)), range(50, 126, 5),
        [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872],
        [(2, 400000, 25000), (0.02, 4000, 250)],
        [5.6096364710e-03, 6.1813463463e03, 3.4522363462e02], [1.5687892471e-04, 2.3309021107e01, 7.8486103508e-01],
        8.7945855171e01,
    ),
    "BoxBOD": (
        "a * (1 - exp(-b * x))", lambda x, a, b: a * (1 - np.exp(-b * x)), [1, 2, 3, 5, 7, 10],
        [109, 149, 149, 191, 213, 224], [(1, 1), (100, 0.75)],
        [2.1380940889e02, 5.4723748542e-01], [1.2354515176e01, 1.0455993237e-01], 1.1680088766e03,
    ),
    "Rat42": (
        "a / (1 + exp(b - c * x))", lambda x, a, b, c: a / (1 + np.exp(b - c * x)), [9, 14, 21, 28, 42, 57, 63, 70, 79],
        [8.93, 10.8, 18.59, 22.33, 39.35, 56.11, 61.73, 64.62, 67.08], [(100, 1, 0.1), (75, 2.5, 0.07)],
        [7.2462237576e01, 2.6180768402, 6.7359200066e-02], [1.7340283401, 8.8295217536e-02, 3.4465663377e-03],
        8.0565229338,
    ),
}  # fmt: skip


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize("which", [0, 1])
@pytest.mark.parametrize("name", NIST)
def test_nist_certified_values(name, which, as_function):
    text, function, x, y, starts, coef, se, deviance = NIST[name]
    data, start = {"x": list(x), "y": y}, dict(zip("abc", starts[which], strict=False))
    fit = qr.nls(function, data, start, response="y") if as_function else qr.nls(f"y ~ {text}", data, start)
    assert_allclose(fit.coef, coef, rtol=1e-8 if as_function else 1e-9)
    assert_allclose(fit.se, se, rtol=1e-5 if as_function else 1e-9)
    assert fit.deviance == pytest.approx(deviance, rel=1e-10)


def test_the_self_starting_logistic_gives_nists_form_by_the_delta_method():
    _, _, x, y, _, coef, se, _ = NIST["Rat42"]
    found = qr.nls("y ~ logistic(x, top, m, s)", {"x": x, "y": y}).delta(["top", "m / s", "1 / s"])
    assert_allclose([found.estimate, found.se], [coef, se], rtol=1e-9)
