"""Multinomial and ordinal models, against statsmodels, binomial fits and brute force."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import qrwidgets as qr

KINDS = pytest.mark.parametrize("model", [qr.multinomial, qr.ordinal])
SHAPES = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
    "cauchit": stats.cauchy,
}


def simulated(seed=0, n=150):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "g": rng.choice(["a", "b"], n), "k": rng.integers(0, 3, n)})
    data["y"] = np.digitize(data.x + 0.7 * (data.g == "b") + rng.logistic(size=n), [-1, 0.3, 1.5])
    return data


def test_multinomial_against_statsmodels():
    data = simulated()
    fit, peer = qr.multinomial("y ~ g + x", data), smf.mnlogit("y ~ g + x", data).fit(disp=0)
    assert_allclose(fit.coef, peer.params.T.to_numpy().ravel(), rtol=1e-7)
    assert_allclose(fit.cov, peer.cov_params(), rtol=1e-6)
    assert_allclose(fit.predict(data.head()), peer.predict(data.head()))
    assert_allclose([fit.aic, fit.test_against().p_value], [peer.aic, peer.llr_pvalue], rtol=1e-6)
    assert_allclose(fit.residuals().T @ data.x, 0, atol=1e-8)


@pytest.mark.parametrize("link", SHAPES)
def test_ordinal_against_statsmodels(link):
    data = simulated()
    fit = qr.ordinal("y ~ x + k", data, link=link)
    model = OrderedModel(data.y, data[["x", "k"]], distr=SHAPES[link])
    peer = model.fit(method="bfgs", gtol=1e-8, disp=0)
    assert_allclose(fit.coef, np.r_[model.transform_threshold_params(peer.params)[1:-1], peer.params[:2]], atol=1e-5)
    assert_allclose(fit.se.iloc[3:], peer.bse.iloc[:2], rtol=1e-4)
    assert_allclose(fit.predict(), peer.predict(), atol=1e-5)
    assert fit.loglik == pytest.approx(peer.llf)


def test_two_categories_are_a_binomial_model():
    data = simulated().assign(y=lambda d: d.y > 1)
    logit = qr.glm("y ~ x + g", data, "binomial")
    assert_allclose(qr.multinomial("y ~ x + g", data).confint(), logit.confint(), rtol=1e-6)
    for information in ("observed", "expected"):
        fit = qr.ordinal("y ~ x + g", data, link="cloglog", sign="plus", information=information)
        peer = qr.glm("I(1 - y) ~ x + g", data, "binomial", "cloglog", information=information)
        assert_allclose(fit.table, peer.table, rtol=1e-6)
        assert_allclose(fit.confint(0.8), peer.confint(0.8), rtol=1e-6)


def test_profile_limits_by_brute_force_with_a_category_of_one_case():
    data = simulated(n=60).assign(x=lambda d: d.x + 5)
    data = data.drop(data.index[data.y == 1][1:])
    fit = qr.ordinal("y ~ x", data)

    def deviance(free, j, value):
        *cuts, slope = np.insert(free, j, value)
        edges = np.r_[-np.inf, cuts, np.inf]
        p = special.expit(edges[data.y + 1] - slope * data.x.to_numpy()) - special.expit(
            edges[data.y] - slope * data.x.to_numpy()
        )
        return -2 * np.log(p).sum() if (p > 0).all() else 1e9

    for j, pair in enumerate(fit.confint().to_numpy()):
        for value in pair:
            start = np.delete(fit.coef.to_numpy() * value / fit.coef.iloc[j], j)
            best = optimize.minimize(deviance, start, (j, value), "Nelder-Mead", options={"fatol": 1e-7})
            assert best.fun - fit.deviance == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


@KINDS
def test_weights_units_and_row_order_change_nothing(model):
    data = simulated()
    counted = data.groupby(["y", "k", "g"]).size().rename("n").reset_index()
    fit, weighted = model("y ~ k + g", data), model("y ~ k + g", counted, weights="n")
    assert_allclose(weighted.table, fit.table, rtol=1e-7)
    assert weighted.lack_of_fit().p_value == pytest.approx(fit.lack_of_fit().p_value)
    for factor in (1e9, 1e-9):
        assert_allclose(model("y ~ k + g", counted, weights=counted.n * factor).coef, fit.coef, rtol=1e-7)
    for moved in (data.k * 1e9, data.k * 1e-9, data.k + 1e9):
        assert_allclose(model("y ~ k + g", data.assign(k=moved)).predict(), fit.predict(), rtol=1e-6)


def test_the_baseline_and_the_direction_only_relabel():
    data = simulated()
    first, other = qr.multinomial("y ~ x", data), qr.multinomial("y ~ x", data, baseline=2)
    assert_allclose(other.predict()[[0, 1, 2, 3]], first.predict())
    assert_allclose(other.coef[0], -first.coef[2])
    assert other.test_against(qr.multinomial("y ~ 1", data)).statistic == pytest.approx(first.test_against().statistic)
    up, down = qr.ordinal("y ~ x", data), qr.ordinal("y ~ x", data, order=[3, 2, 1, 0])
    assert_allclose(down.odds_ratios(per=-1), up.odds_ratios())
    words = pd.Categorical.from_codes(data.y, ["none", "mild", "bad", "awful"], ordered=True)
    assert_allclose(qr.ordinal("y ~ x", data.assign(y=words)).coef["mild|bad"], up.coef["1|2"])


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_with_two_groups_the_test_of_parallel_slopes_is_pearsons(link):
    fit = qr.ordinal("y ~ g", simulated(), link=link)
    found, expected = fit.test_parallel(), fit.lack_of_fit("pearson")
    assert (found.statistic, found.df) == pytest.approx((expected.statistic, 2))


def test_lack_of_fit_by_further_columns():
    data = simulated(n=600)
    fit, saturated = qr.multinomial("y ~ k", data), qr.multinomial("y ~ C(k) * g", data)
    found, expected = fit.lack_of_fit(by="g"), saturated.test_against(fit)
    assert (found.statistic, found.df) == pytest.approx((expected.statistic, expected.df))
    assert "not chi-square" in repr(qr.ordinal("y ~ x", data).lack_of_fit())


@pytest.mark.parametrize("link", SHAPES)
def test_far_predictions_are_probabilities(link):
    far = qr.ordinal("y ~ x", simulated(), link=link).predict({"x": [-1e30, -1e4, -50, 50, 1e4, 1e30]})
    assert_allclose(far.sum(axis=1, skipna=False), 1)
    assert_allclose(far.iloc[[0, -1]], [[1, 0, 0, 0], [0, 0, 0, 1]], atol=1e-12)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog"])
@pytest.mark.parametrize("far", [100, 1e3, 1e5])
def test_cases_far_out_on_their_own_side_change_nothing(link, far):
    data = simulated()[["x", "y"]]
    fit = qr.ordinal("y ~ x", pd.concat([data, pd.DataFrame({"x": [-far, far], "y": [0, 3]})]), link=link)
    assert_allclose(fit.table, qr.ordinal("y ~ x", data, link=link).table, rtol=1e-6)


@KINDS
def test_separation_names_its_terms(model):
    data = simulated()
    cases = {
        "'x'": data.assign(y=np.digitize(data.x, [-0.5, 0.5])),
        "'x', 'k'": data.assign(y=np.digitize(data.x + data.k, [0, 1.5])),
        r"'g\[T.b\]'": data.assign(y=data.y.where(data.g == "a", 3)),
    }
    for terms, separated in cases.items():
        with pytest.raises(qr.NoEstimateError, match=f"separated by {terms}:"):
            model("y ~ x + k + g", separated)


def test_an_empty_cell_separates_a_multinomial_model_but_not_an_ordinal_one():
    data = simulated().query("g == 'a' or y != 1")
    with pytest.raises(qr.NoEstimateError, match=r"by 'g\[T.b\]':"):
        qr.multinomial("y ~ x + g", data)
    assert qr.ordinal("y ~ x + g", data).se.max() < 1


@pytest.mark.parametrize("link", [None, *SHAPES])
def test_a_small_sample_is_fitted_exactly_when_it_is_not_separated(link):
    rng, outcomes = np.random.default_rng(1), set()
    for _ in range(25):
        x = rng.integers(0, 6, 8)
        y = np.digitize(x + rng.logistic(size=8) * 0.6, [1.5, 3.5])
        groups = [x[y == k] for k in np.unique(y)]
        if len(groups) < 3:
            continue
        if link is None:  # some categories lie wholly to one side of the others
            separated = any(x[y == k].max() <= x[y != k].min() or x[y == k].min() >= x[y != k].max() for k in range(3))
        else:
            separated = any(a.max() <= b.min() and b.max() <= c.min() for a, b, c in (groups, groups[::-1]))
        outcomes.add(separated)
        model, options = (qr.multinomial, {}) if link is None else (qr.ordinal, {"link": link})
        if separated:
            with pytest.raises(qr.NoEstimateError, match="'x'"):
                model("y ~ x", {"x": x, "y": y}, **options)
        else:
            assert model("y ~ x", {"x": x, "y": y}, **options).se.max() < 100
    assert outcomes == {True, False}


def test_what_is_dropped_or_suspect_is_shown_and_names_stay_text():
    data = simulated()
    name = '<b>__import__("os")</b> ~ y'
    data[name] = pd.Categorical.from_codes(data.y, ["low", "Low ", "<i>mid", "top", "never"])
    data.loc[3, name], data.loc[5, "x"] = None, None
    data.attrs["origin"] = "simulated"
    before = data.copy()
    fit = qr.multinomial(f"`{name}` ~ x", data)
    assert fit.n == 148 and data.equals(before)
    for said in ("2 rows dropped", "['never']", "Is one mistyped?", "(simulated data)"):
        assert said in repr(fit)
    assert "<i>" not in fit._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: qr.ordinal("g ~ x", d), r"List \['a', 'b'\] from low to high"),
        (lambda d: qr.ordinal("g ~ x", d.astype({"g": "category"})), "order="),
        (lambda d: qr.ordinal("y ~ x", d, order=[0, 1, 2]), r"In row \d+, 'y' has 3, which is not in order="),
        (lambda d: qr.ordinal("y ~ x", d, order=[0, 1, 1, 2, 3]), "each category once"),
        (lambda d: qr.ordinal("y ~ 0 + x", d), "cut points"),
        (lambda d: qr.ordinal("y ~ x", d, link="log"), "no response curve"),
        (lambda d: qr.ordinal("x ~ k", d), "150 categories"),
        (lambda d: qr.ordinal("k ~ 1", d).test_parallel(), "needs a predictor"),
        (lambda d: qr.ordinal("y ~ x", d, link="probit").odds_ratios(), "logit link"),
        (lambda d: qr.ordinal("y ~ x", d).test_against(qr.multinomial("y ~ 1", d)), "OrdinalFit"),
        (lambda d: qr.ordinal("y ~ x", d).test_against(qr.ordinal("y ~ 1", d, order=[0, 2, 1, 3])), "same order"),
        (lambda d: qr.multinomial("y ~ x + k", d).test_against(qr.multinomial("y ~ g", d)), "not nested"),
        (lambda d: qr.multinomial("y ~ x", d).test_against(qr.multinomial("y ~ 1", d[1:])), "150 and 149 rows"),
        (lambda d: qr.multinomial("y ~ x", d, baseline="z"), "baseline='z'"),
        (lambda d: qr.multinomial("y ~ x", d, weights=d.y, baseline=0), "No usable row has the baseline"),
        (lambda d: qr.multinomial("y ~ x", d, weights=d.k - 1), r"In row \d+, 'weights' has -1"),
        (lambda d: qr.multinomial("y ~ x", d[d.y == 1]), "needs two categories"),
        (lambda d: qr.multinomial("answer ~ x", d), "no column 'answer'"),
        (lambda d: qr.multinomial("~ x", d), "on its left"),
        (lambda d: qr.multinomial("y ~ g", d).lack_of_fit(), "cannot lack fit"),
    ],
)
def test_a_request_that_cannot_be_met_names_its_cause(call, message):
    with pytest.raises(qr.Error, match=message):
        call(simulated())


def test_without_intercepts_the_null_model_has_equal_probabilities():
    counts = np.array([10, 20, 30])
    fit = qr.multinomial("y ~ 0 + x", {"y": [0, 1, 2], "x": [2, 2, 2]}, weights=counts)
    test = fit.test_against()
    assert (test.statistic, test.df) == pytest.approx((2 * counts @ np.log(counts / 20), 2))
    assert_allclose(fit.residuals().iloc[0], [5 / 6, -2 / 6, -3 / 6])
