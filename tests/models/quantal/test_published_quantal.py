"""Every value of the examples on yes/no data."""

import itertools

import numpy as np
import pytest
from scipy import stats

import qrwidgets as qr
from helpers import acceptance, assert_example

CHALLENGER = qr.datasets.load("challenger")
CENTRE = CHALLENGER.temperature.mean()
CHALLENGER["square"] = (CHALLENGER.temperature - CENTRE) ** 2


def logistic(terms):
    return qr.glm(f"failure ~ {terms}", CHALLENGER, family="binomial")


def named(prefix, values):
    return {f"{prefix}.{str(key).lower()}": value for key, value in dict(values).items()}


def whole_model(model):
    test, lack = model.test_against(), model.lack_of_fit()
    return {
        "lr.chisq": test.statistic,
        "lr.p": test.p_value,
        "rsquare_u": 1 - model.loglik / logistic("1").loglik,
        **named("lack_of_fit", {"chisq": lack.statistic, "df": lack.df, "p": lack.p_value}),
        **named("coef", model.coef),
        **named("se", model.se),
    }


@pytest.mark.example("tr6022-scoring")
def test_scoring():
    fit = qr.quantal("penetration ~ velocity", qr.datasets.load("shots_scoring"))
    steps = {f"deviance.iteration_{i}": d for i, d in enumerate(fit.scoring_steps().deviance[:7], 1)}
    assert_example("tr6022-scoring", steps | named("coef", fit.coef), 1e-8)


@pytest.mark.example("tr6022-lower-bound")
def test_lower_bound():
    fit = qr.quantal("penetration ~ velocity", qr.datasets.load("shots_lower_bound"))
    bound = fit.quantile(0.5, 0.95, "wald", "lower")
    found = {"v50.se": bound.se, "v50.lower_95": bound.lower}
    for kind in ("linear", "standardized", "location_scale"):
        p = fit.parameters(kind)
        values = [*p.estimate, p.cov.iloc[0, 0], p.cov.iloc[0, 1], p.cov.iloc[1, 1], p.correlation]
        found |= named(kind, zip(["first", "second", "var_first", "cov", "var_second", "corr"], values, strict=True))
    assert_example("tr6022-lower-bound", found, 1e-8)


@pytest.mark.example("tr7088-acceptance")
def test_acceptance():
    fit = acceptance()
    bound, test = fit.quantile(0.5, 0.9, "wald", "lower"), fit.test_point(712, 0.5, "wald", "greater")
    found = {
        "v50": fit.v50, "scale": fit.scale, "v50.variance": bound.se**2, "v50.lower_90": bound.lower,
        "critical_v50": 712 + fit.v50 - bound.lower, "p_one_sided": test.p_value, "wald": test.statistic,
        "wald.critical": fit.test_point(bound.lower, method="wald").statistic,
    }  # fmt: skip
    assert_example("tr7088-acceptance", found | named("coef", fit.coef), 1e-8)


@pytest.mark.example("tr7088-intervals")
def test_intervals():
    found = {
        "zmr.logit.deviation_at_712": acceptance().test_point(712).statistic,
        "wald_band_turns_above_level": acceptance().wald_turning_level,
    }
    for data, link, p in itertools.product(["zmr", "gap", "gap_corrected"], ["logit", "probit"], [10, 50]):
        limits = acceptance(data != "zmr", link=link).quantile(p / 100, correction=data == "gap_corrected")
        found |= named(f"{data}.{link}.v{p}", {"lower": limits.lower, "upper": limits.upper})
    assert_example("tr7088-intervals", found, 1e-8)


@pytest.mark.example("tr7088-two-sample")
def test_two_sample():
    found = {
        f"{a}_{b}.{test}.deviation": qr.compare(acceptance(a == "gap"), acceptance(b == "gap", 15), test=test).statistic
        for a, b in [("zmr", "zmr"), ("zmr", "gap"), ("gap", "gap")]
        for test in "gm"
    }
    assert_example("tr7088-two-sample", found, 1e-5)  # the reference's search stops 1e-5 short of a gap's edge


@pytest.mark.example("tr7088-power")
def test_power():
    table = qr.power(np.linspace(-10, 10, 11), v50=range(0, 11, 2), scale=2, null=0, alpha=0.2).table
    assert_example("tr7088-power", {f"{t}.m_{m:.0f}": table[t][m] for t in ("lr", "wald") for m in table.index})


@pytest.mark.example("ex-4.1")
def test_challenger_fit():
    model = logistic("temperature")
    found = whole_model(model) | named("z", model.table.z) | named("p", model.table.p_value)
    found |= named("odds_ratio", model.odds_ratios().loc["temperature"])
    found |= named("profile_ci.temperature", model.confint().loc["temperature"])
    found |= {
        "loglik": model.loglik,
        "neg_loglik.full": -model.loglik,
        "neg_loglik.null": -logistic("1").loglik,
        "neg_loglik.saturated": -model.loglik - model.lack_of_fit().statistic / 2,
        "wald_chisq.temperature": model.table.z["temperature"] ** 2,
        "cov.intercept": model.cov.iloc[0, 0],
        "cov.intercept_temperature": model.cov.iloc[0, 1],
        "cov.temperature": model.cov.iloc[1, 1],
    }
    assert_example("ex-4.1", found)


@pytest.mark.example("ex-4.2", "ex-4.6")
def test_challenger_odds():
    model = logistic("temperature")
    one, five = (model.odds_ratios(per=step).loc["temperature"] for step in (1, 5))
    ratios = {"per_degree": one.estimate, "per_5_degrees": five.estimate}
    assert_example(
        "ex-4.2", named("odds_ratio", ratios) | {"percent_drop_in_odds.per_degree": 100 * (1 - one.estimate)}
    )
    slope = model.confint(method="wald").loc["temperature"]
    assert_example("ex-4.6", named("odds_ratio", one) | named("wald_ci.temperature", slope))


@pytest.mark.example("ex-4.3", "ex-4.4", "ex-4.5")
def test_challenger_quadratic():
    model, line = logistic("temperature + square"), logistic("temperature")
    found = whole_model(model) | {"centre": CENTRE, "neg_loglik": -model.loglik}
    found["deviance.reduced"] = line.lack_of_fit().statistic
    for key, reduced in [
        ("effect_lr.square", line),
        ("partial_deviance", line),
        ("effect_lr.temperature", logistic("square")),
    ]:
        test = model.test_against(reduced)
        found |= named(key, {"chisq": test.statistic, "p": test.p_value})
    assert_example("ex-4.3", found)

    table = model.table
    found = named("wald_chisq", table.z**2) | named("p", table.p_value) | named("coef", model.coef.drop("temperature"))
    assert_example("ex-4.4", found | {"se.square": table.se["square"], "z.square": table.z["square"]})
    assert_example("ex-4.5", named("wald_ci.square", model.confint(method="wald").loc["square"]))


@pytest.mark.example("ex-4.7")
def test_challenger_probability():
    model, at = logistic("temperature"), {"temperature": [60]}
    eta, mean = model.mean_interval(at, scale="link").iloc[0], model.mean_interval(at).iloc[0]
    found = {"eta": eta.estimate, "var_eta": eta.se**2, "cov.intercept": model.cov.iloc[0, 0]}
    found |= named("eta", eta[["lower", "upper"]]) | named("probability", mean[["lower", "upper"]])
    assert_example("ex-4.7", found | {"probability": mean.estimate})

    curve = qr.quantal("failure ~ temperature", CHALLENGER).probability(60, 0.95, "wald")
    found |= {
        "probability": curve.estimate,
        "probability.lower": curve.lower,
        "probability.upper": curve.upper,
    }
    assert_example("ex-4.7", found)


@pytest.mark.example("sec-4.2.4-lr")
def test_challenger_likelihood_ratio():
    fit = qr.quantal("failure ~ temperature", CHALLENGER)
    test = fit.test_slope()
    found = {"lr.half": test.statistic / 2, "lr.chisq": test.statistic, "lr.p": test.p_value}
    assert_example("sec-4.2.4-lr", found | {"neg_loglik.full": -fit.loglik, "neg_loglik.null": fit.null_deviance / 2})
    assert np.isclose(fit.highest_finite_level(), stats.chi2.cdf(test.statistic, 1))
