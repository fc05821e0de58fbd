"""Tests of fit, classification, effective doses and subsets, against brute force and statsmodels."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

import qrwidgets as qr
from helpers import limits


def simulated(seed=0, n=120, slope=1.0, interaction=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "g": rng.choice(["a", "b", "c"], n)})
    data["h"], data["k"] = rng.integers(0, 2, n), rng.integers(0, 4, n)
    eta = slope * data.x + 0.5 * (data.g == "b") - 0.4 * data.h + interaction * data.h * (data.g == "c")
    data["dose"], data["y"] = np.exp(data.x), rng.binomial(1, special.expit(eta))
    data["c"] = rng.negative_binomial(3, 3 / (3 + np.exp(1 + 0.3 * data.k)))
    data.attrs["origin"] = "simulated"
    return data


def binary(right, data=None, **options):
    return qr.glm(f"y ~ {right}", simulated() if data is None else data, "binomial", **options)


def test_rows_trials_and_weights_give_the_same_answers():
    data = simulated(n=300)
    grouped = data.groupby(["k", "g"]).y.agg(y="sum", n="size").reset_index()
    weighted = data.groupby(["k", "g", "y"]).size().rename("w").reset_index().sample(frac=1, random_state=1)
    fits = binary("k + g", data), binary("k + g", grouped, trials="n"), binary("k + g", weighted, weights="w")

    def answers(fit):
        tests = fit.lack_of_fit(), fit.lack_of_fit("pearson"), fit.hosmer_lemeshow(), fit.pulkstenis_robinson()
        dose = fit.effective_dose(0.5, at={"g": "a"}, level=0.3)
        counts = [fit.classify(0.5, left_out).table.to_numpy().ravel() for left_out in (False, True)]
        return np.r_[[t.p_value for t in tests], fit.roc().tau_a, fit.roc(True).auc, *counts, np.ravel(dose.pieces)]

    assert_allclose(answers(fits[1]), answers(fits[0]), rtol=1e-7)
    assert_allclose(answers(fits[2]), answers(fits[0]), rtol=1e-7)


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("y", {"family": "binomial", "link": "cloglog"}),
        ("c", {"family": "poisson", "offset": "h"}),
        ("c", {"family": "negative_binomial", "theta": 3, "weights": 2}),
    ],
)
def test_lack_of_fit_is_the_test_against_a_mean_for_each_pattern(response, options):
    data = simulated(n=400)
    fit = qr.glm(f"{response} ~ k + h", data, **options)
    for by, right in ((None, "C(k) * h"), ("g", "C(k) * h * g")):
        saturated = qr.glm(f"{response} ~ {right}", data, **options)
        for statistic, method in (("deviance", "lr"), ("pearson", "score")):
            found, expected = fit.lack_of_fit(statistic, by), saturated.test_against(fit, method)
            assert (found.statistic, found.df) == pytest.approx((expected.statistic, expected.df))
            assert found.table[statistic].sum() == pytest.approx(found.statistic)


def test_tests_of_fit_say_what_weakens_them():
    data = simulated()
    assert "not chi-square at all" in repr(binary("x").lack_of_fit())
    assert "simulated data" in repr(binary("x").hosmer_lemeshow())
    plain = qr.glm("c ~ k", data, "poisson").lack_of_fit()
    assert "120 rows are pooled into 4" in repr(plain)
    quasi, given = (qr.glm("c ~ k", data, "poisson", dispersion=how).lack_of_fit() for how in ("pearson", 2))
    assert quasi.statistic == plain.statistic and "dispersion as 1" in repr(quasi)
    assert given.statistic == plain.statistic / 2 and "divided by" in repr(given)
    assert "little power" in repr(qr.glm("c ~ k", data, "negative_binomial").lack_of_fit())


def test_hosmer_lemeshow_by_deciles():
    data, fit = simulated(), binary("x + z")
    groups = data.assign(p=fit.predict()).groupby(pd.qcut(fit.predict(), 10), observed=True)
    observed, expected = groups.y.sum(), groups.p.sum()
    statistic = ((observed - expected) ** 2 / (expected * (1 - expected / 12))).sum()
    found = fit.hosmer_lemeshow()
    assert (found.statistic, found.p_value) == pytest.approx((statistic, stats.chi2.sf(statistic, 8)))
    assert fit.hosmer_lemeshow(4).table.observed.groupby("group").sum().tolist() == [30] * 4


def test_pulkstenis_robinson_splits_each_pattern_at_its_median():
    data, fit = simulated(n=201), binary("x + g + h", simulated(n=201))
    data["p"] = fit.predict()
    data["upper"] = data.p > data.groupby(["g", "h"]).p.transform("median")
    sums = data.groupby(["g", "h", "upper"]).agg(o=("y", "sum"), e=("p", "sum"), n=("y", "size"))
    observed, expected = np.r_[sums.o, sums.n - sums.o], np.r_[sums.e, sums.n - sums.e]
    for name, power in (("pearson", 1), ("deviance", 0)):
        found = fit.pulkstenis_robinson(name)
        assert found.statistic == pytest.approx(stats.power_divergence(observed, expected, lambda_=power).statistic)
    assert (found.df, fit.pulkstenis_robinson(df=8).df, fit.pulkstenis_robinson(by="h").df) == (12 - 3 - 2, 8, 1)


def test_pulkstenis_robinson_has_its_degrees_of_freedom_and_sees_an_interaction():
    null = [binary("x + g + h", simulated(seed, 400)).pulkstenis_robinson().statistic for seed in range(40)]
    assert abs(np.mean(null) - 7) < 3 * np.sqrt(14 / 40)
    assert binary("x + g + h", simulated(n=600, interaction=2.5)).pulkstenis_robinson().p_value < 0.001


@pytest.mark.parametrize("right", ["x + z", "k + h", "1"])
def test_concordance_by_counting_pairs(right):
    data, fit = simulated(), binary(right)
    p, curve = fit.predict().round(12).to_numpy(), fit.roc()
    gaps = p[data.y == 1][:, None] - p[data.y == 0]
    assert [curve.concordant, curve.discordant, curve.tied] == [(gaps > 0).sum(), (gaps < 0).sum(), (gaps == 0).sum()]
    assert curve.auc == pytest.approx(np.trapezoid(curve.table.sensitivity, curve.table.specificity))
    assert curve.somers_d == pytest.approx(2 * curve.auc - 1)
    assert curve.tau_a == pytest.approx(np.sign(gaps).sum() / special.comb(120, 2))
    assert np.isnan(curve.gamma) if right == "1" else curve.gamma == pytest.approx(np.sign(gaps[gaps != 0]).mean())
    for cut, sensitivity, specificity in curve.table.to_numpy():
        found = fit.classify(cut)
        assert (found.sensitivity, found.specificity) == pytest.approx((sensitivity, specificity))
    assert fit.classify(0.4).table.iloc[0].tolist() == [(p[data.y == y] > 0.4).sum() for y in (1, 0)]
    assert (fit.classify(0).sensitivity, fit.classify(1).specificity) == (1, 1)


def test_a_probability_equal_to_the_cut_does_not_exceed_it():
    fit = binary("x", {"x": [0.1, 0.2, 0.3], "y": [1, 5, 9]}, trials=10)
    assert fit.classify(0.5).table.iloc[0].tolist() == [9, 1]


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_leaving_one_out_is_close_to_refitting(link):
    data = simulated(n=60)
    X, family = sm.add_constant(data[["x", "z"]]), sm.families.Binomial(getattr(sm.families.links, link.title())())
    exact = [sm.GLM(data.y.drop(i), X.drop(i), family).fit().predict(X.loc[[i]]).item() for i in data.index]
    fit = binary("x + z", data, link=link)
    error = np.abs(fit.roc(leave_one_out=True).table.cut[1:] - np.sort(exact)).mean()
    assert error < 0.25 * np.abs(np.sort(fit.predict()) - np.sort(exact)).mean()
    assert fit.roc(leave_one_out=True).auc < fit.roc().auc


@pytest.mark.parametrize("method", ["lr", "fieller", "wald"])
@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize(("seed", "slope", "log"), [(0, 1, True), (1, -1.5, False), (2, 0.2, True), (3, 0, False)])
def test_one_predictor_gives_the_limits_of_a_response_curve(method, link, seed, slope, log):
    data = simulated(seed, 50, slope)
    fit = binary("log10(dose)" if log else "x", data, link=link)
    curve = qr.quantal("y ~ dose" if log else "y ~ x", data, link=link, log_stimulus=log)
    for side in ("two-sided", "lower", "upper"):
        found, expected = (
            f([0.2, 0.9], level=0.9, method=method, side=side) for f in (fit.effective_dose, curve.quantile)
        )
        assert_allclose(found.to_frame(), expected.to_frame(), rtol=1e-5)
        assert_allclose(found.se, expected.se, rtol=1e-6)
        assert_allclose(np.concatenate(found.pieces), np.concatenate(expected.pieces), rtol=1e-5)


def test_an_effective_dose_with_other_predictors_meets_its_definitions():
    data = simulated(n=300).assign(o=lambda d: 0.1 * d.k)
    fit, at = binary("log(dose) * g + z", data, offset="o"), {"g": ["a", "c"], "z": [0.5, -1], "o": [0, 0.3]}
    found, fieller = (fit.effective_dose([0.5, 0.8], "dose", at, method=method) for method in ("lr", "fieller"))
    assert found.names[1] == "ED80 at g = a, z = 0.5, o = 0"
    rows, p = pd.DataFrame(at).loc[[0, 0, 1, 1]].reset_index(drop=True), np.array([0.5, 0.8, 0.5, 0.8])
    assert_allclose(fit.predict(rows.assign(dose=found.estimate)), p)
    assert_allclose(fit.mean_interval(rows.assign(dose=fieller.lower)).upper, p)
    assert_allclose(fit.mean_interval(rows.assign(dose=fieller.upper)).lower, p)

    def columns(d):
        return np.column_stack([np.log(d.dose) * (d.g == g) for g in "abc"] + [d.g == "b", d.g == "c", d.z])

    for limit in limits(found):
        for i, point in enumerate(columns(rows.assign(dose=limit))):
            offset = data.o - rows.o[i] + special.logit(p[i])
            held = sm.GLM(data.y, columns(data) - point, sm.families.Binomial(), offset=offset).fit()
            assert held.deviance - fit.deviance == pytest.approx(stats.chi2.ppf(0.95, 1))


def test_an_effective_dose_follows_its_units_and_its_dispersion():
    beetles = qr.datasets.load("grain_beetles")

    def fit(scale=1, shift=0, **options):
        data = beetles.assign(x=scale * beetles.concentration + shift)
        return qr.glm("affected ~ x", data, "binomial", trials="exposed", **options)

    plain = limits(fit().effective_dose())
    assert_allclose(limits(fit(scale=1e9).effective_dose()) / 1e9, plain)
    assert_allclose(limits(fit(scale=1e-9).effective_dose()) * 1e9, plain)
    assert_allclose(limits(fit(shift=1e9).effective_dose()) - 1e9, plain, rtol=1e-6)
    quasi = fit(dispersion="pearson")
    wide, narrow = quasi.effective_dose(method="wald"), fit().effective_dose(method="wald")
    assert wide.upper - wide.estimate == pytest.approx(stats.t.ppf(0.975, 8) * narrow.se * np.sqrt(quasi.dispersion))
    assert "outside the tested range" in repr(fit().effective_dose(0.999))


def test_a_flat_curve_has_no_effective_dose():
    fit = binary("x", {"x": [1, 2, 3], "y": [3, 3, 3]}, trials=10)
    found = fit.effective_dose(0.9)
    assert np.isnan(found.estimate) and len(found.pieces) == 2 and "flat" in repr(found)
    assert limits(fit.effective_dose(0.3)).tolist() == [-np.inf, np.inf]
    with pytest.raises(qr.NoEstimateError, match="flat"):
        fit.effective_dose(method="wald")


def test_subsets_are_hierarchical_and_match_statsmodels():
    data = simulated()
    data.loc[:4, "z"] = np.nan
    table, full = qr.glm("c ~ g * k + z", data, "poisson").subsets(), None
    assert len(table) == 10 and all(" + ".join(name.split(" + ")[:2]) == "g + k" for name in table.index if ":" in name)
    for name, row in table[::-1].iterrows():
        peer = smf.glm(f"c ~ {name}", data.dropna(), family=sm.families.Poisson()).fit()
        full = full or peer
        assert_allclose(row[["deviance", "df"]], [peer.deviance, peer.df_resid - full.df_resid])
        assert row.aic_change == pytest.approx(peer.aic - full.aic)


@pytest.mark.parametrize("options", [{"family": "poisson", "dispersion": "pearson"}, {"family": "negative_binomial"}])
def test_subsets_test_as_test_against_does(options):
    full, small = (qr.glm(f"c ~ {right}", simulated(), **options) for right in ("k + z", "z"))
    assert full.subsets().p_value["z"] == pytest.approx(full.test_against(small).p_value)


def test_subsets_can_be_limited():
    fit = binary("g * h + x + z")
    assert set(fit.subsets("g:h", most=4).index) == {"g + h + g:h", "g + h + x + g:h", "g + h + z + g:h"}
    assert len(fit.subsets(most=1)) == 5
    wide = binary(" + ".join(f"np.sin({a} * {b})" for a, b in itertools.product(range(1, 8), "xz")))
    with pytest.raises(qr.ArgumentError, match="keep="):
        wide.subsets()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qr.glm("x ~ z", simulated()).lack_of_fit(), "binomial or count family"),
        (lambda: qr.glm("c ~ z", simulated(), "poisson").classify(), 'classify needs family="binomial"'),
        (lambda: binary("g").lack_of_fit(), "cannot lack fit"),
        (lambda: binary("k").lack_of_fit("g"), "statistic='g'"),
        (lambda: binary("k").lack_of_fit(by="nothing"), "no column 'nothing'"),
        (lambda: binary("k", simulated().assign(b=[None, 1] * 60)).lack_of_fit(by="b"), "row 0"),
        (lambda: binary("h").hosmer_lemeshow(), "only 2 groups"),
        (lambda: binary("x").hosmer_lemeshow(2), "3 or more"),
        (lambda: binary("x").pulkstenis_robinson(), "no categorical predictor"),
        (lambda: binary("g + h").pulkstenis_robinson(), "does not vary"),
        (lambda: binary("x").classify(50), "from 0 to 1"),
        (lambda: binary("0 + x", {"x": [-1, 2], "y": [1, 1]}).roc(), "both outcomes"),
        (lambda: binary("x").effective_dose(50), "between 0 and 1"),
        (lambda: binary("x + z").effective_dose(), r"\['x', 'z'\]"),
        (lambda: binary("C(k)").effective_dose(dose="k"), "numeric columns"),
        (lambda: binary("x + g").effective_dose(), r"value of \['g'\]"),
        (lambda: binary("x + g").effective_dose(at={"g": "d"}), "do not have"),
        (lambda: binary("x + g").effective_dose(at={"g": "a", "x": 1}), r"at has \['x'\]"),
        (lambda: binary("x + g").effective_dose(at={"g": ["a", None]}), "missing value"),
        (lambda: binary("x + I(x**2)").effective_dose(), "straight line"),
        (lambda: binary("0 + x").effective_dose(), "lacks an intercept"),
        (lambda: binary("x", offset=np.arange(120) / 99).effective_dose(), "column's name"),
        (lambda: binary("0 + g").subsets(), "intercept"),
        (lambda: binary("g").subsets("x"), r"terms are \['g'\]"),
    ],
)
def test_a_request_that_cannot_be_met_names_its_cause(call, message):
    with pytest.raises(qr.Error, match=message):
        call()


def test_an_effective_dose_refuses_the_calibrated_method_that_it_does_not_have():
    model = qr.glm("failure ~ temperature", qr.datasets.load("challenger"), "binomial")
    with pytest.raises(qr.ArgumentError, match="'lr', 'wald', 'fieller'"):
        model.effective_dose(method="calibrated")
