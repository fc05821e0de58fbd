"""GEE on constructed, unbalanced data: against dense matrices, against statsmodels, and at the edges."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special

import qrwidgets as qr
from qrwidgets.core.families import FAMILIES, NegativeBinomial
from qrwidgets.core.links import get_link
from qrwidgets.models.gee import solve

STRUCTURES = ["independence", "exchangeable", "ar1", "m-dependent", "unstructured"]


def visits(family="normal", clusters=60, seed=1, kept=0.75):
    """Up to five visits for each cluster, with a fifth to a quarter missed, in shuffled rows."""
    rng = np.random.default_rng(seed)
    g, t = np.divmod(np.arange(5 * clusters), 5)
    x, arm, w = rng.normal(size=len(g)), g % 2, rng.integers(1, 4, len(g))
    eta = 0.5 + 0.3 * x - 0.3 * arm + 0.3 * rng.normal(size=clusters)[g]
    y = {
        "normal": lambda: eta + 0.6 * rng.normal(size=len(g)),
        "binomial": lambda: rng.binomial(w, special.expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta + 1)),
        "negative_binomial": lambda: rng.poisson(np.exp(eta + 1) * rng.gamma(3, 1 / 3, len(g))),
    }.get(family, lambda: np.exp(eta / 3) * rng.uniform(0.6, 1.4, len(g)))()
    data = pd.DataFrame({"g": g, "t": t, "x": x, "arm": arm, "w": w, "o": 0.01 * w, "y": y})
    return data.sample(frac=kept, random_state=seed)


def fit_to(data, correlation="ar1", formula="y ~ x + arm", **options):
    return qr.gee(formula, data, "g", options.pop("time", "t"), correlation=correlation, **options)


def dense(fit, data, y, lags, lost):
    """The textbook's formulas at the fitted coefficients, a cluster at a time."""
    family = NegativeBinomial(2.0) if fit.family == "negative_binomial" else FAMILIES[fit.family]
    link, X, t = get_link(fit.link), np.c_[np.ones(len(data)), data.x, data.arm], data.t.to_numpy()
    eta = X @ fit.coef.to_numpy() + data.o.to_numpy()
    e, sd = y - link.inverse(eta), np.sqrt(family.variance(link.inverse(eta)) / data.w.to_numpy())
    r, D = e / sd, X * link.slope(eta)[:, None]
    phi, rows = r @ r / (len(r) - lost), list(data.reset_index().groupby("g").indices.values())
    pairs = np.array([(t[i], t[j], r[i] * r[j]) for mine in rows for i in mine for j in mine if t[i] < t[j]])
    first, lag = pairs[:, 0], pairs[:, 1] - pairs[:, 0]

    def moment(chosen):
        return pairs[chosen, 2].sum() / (chosen.sum() - lost) / phi

    between = {
        "independence": lambda j, d: 0,
        "exchangeable": lambda j, d: moment(lag > 0),
        "ar1": lambda j, d: moment(lag == 1) ** d,
        "m-dependent": lambda j, d: moment(lag == d) * (d <= lags),
        "unstructured": lambda j, d: moment((lag == d) & (first == j)),
    }[fit.correlation]
    R = np.array([[between(min(j, k), abs(j - k)) if j != k else 1 for j in range(5)] for k in range(5)])
    DV = [D[i].T @ np.linalg.inv(R[np.ix_(t[i], t[i])] * np.outer(sd[i], sd[i])) for i in rows]
    bread = np.linalg.inv(sum(dv @ D[i] for dv, i in zip(DV, rows, strict=True)))
    plain = np.array([bread @ dv @ e[i] for dv, i in zip(DV, rows, strict=True)])
    raised = np.array([
        bread @ dv @ np.linalg.solve(np.eye(len(i)) - D[i] @ bread @ dv, e[i]) for dv, i in zip(DV, rows, strict=True)
    ])  # fmt: skip
    covariances = {"model": phi * bread, "sandwich": plain.T @ plain, "mancl-derouen": raised.T @ raised}
    return plain.sum(axis=0), R, covariances


@pytest.mark.parametrize("correlation", STRUCTURES)
@pytest.mark.parametrize(
    ("family", "link", "divisor"),
    [
        ("normal", None, "n"),
        ("binomial", "probit", "n-p"),
        ("poisson", "sqrt", "n"),
        ("gamma", "inverse", "n-p"),
        ("inverse_gaussian", "log", "n"),
        ("negative_binomial", None, "n"),
    ],
)
def test_against_dense_matrices(family, link, divisor, correlation):
    data, lags = visits(family, 100), 2 if correlation == "m-dependent" else 1
    options = {"trials" if family == "binomial" else "weights": "w", "offset": "o", "lags": lags, "divisor": divisor}
    fit = fit_to(data, correlation, family=family, link=link, theta=2 if "negative" in family else None, **options)
    y = (data.y / (data.w if family == "binomial" else 1)).to_numpy()
    step, R, covariances = dense(fit, data, y, lags, 3 * (divisor == "n-p"))
    assert_allclose(step, 0, atol=1e-8)
    assert_allclose(fit.working_correlation, R, atol=1e-10)
    for kind, cov in covariances.items():
        assert_allclose(fit.with_covariance(kind).cov, cov, rtol=1e-7, atol=1e-12)
    assert_allclose(fit.residuals("response"), y - fit.predict(data))


@pytest.mark.parametrize(("family", "peer"), [("normal", sm.families.Gaussian), ("poisson", sm.families.Poisson)])
def test_against_statsmodels_on_unbalanced_clusters(family, peer):
    data = visits(family)
    fit = fit_to(data, "exchangeable", family=family, divisor="n-p")
    model = sm.GEE.from_formula("y ~ x + arm", "g", data, family=peer(), cov_struct=sm.cov_struct.Exchangeable())
    other = model.fit(ctol=1e-11, maxiter=200, cov_type="bias_reduced", scale="X2")
    assert_allclose(fit.coef, other.params, rtol=1e-7)
    assert_allclose(fit.alpha, model.cov_struct.dep_params, rtol=1e-7)
    assert_allclose(fit.cov, other.cov_robust, rtol=1e-6)
    wald = fit.test_against()
    assert wald.df == 2
    assert_allclose(wald.statistic, other.params[1:] @ np.linalg.solve(other.cov_robust[1:, 1:], other.params[1:]))
    if family == "normal":
        assert_allclose(fit.standard_errors["model"], other.standard_errors("naive"), rtol=1e-6)
        assert_allclose(fit.standard_errors["mancl-derouen"], other.bse, rtol=1e-6)


@pytest.mark.parametrize("correlation", STRUCTURES[:4])
def test_one_huge_cluster_gives_the_same_outcome_in_any_order(correlation):
    def outcome(data):
        try:
            fit = fit_to(data, correlation, "y ~ x")
        except qr.NoEstimateError as error:
            return str(error), []
        assert "too small" in " ".join(fit.notes)
        return "", [*fit.coef, *fit.se]

    refused = []
    for seed in range(6):
        rng, g = np.random.default_rng(seed), np.repeat(list("abcd"), [2, 2, 2, 200])
        data = pd.DataFrame({"g": g, "t": np.r_[0, 1, 0, 1, 0, 1, :200], "x": rng.normal(size=206)})
        data["y"] = data.x + rng.normal(size=206)
        (message, numbers), shuffled = outcome(data), outcome(data.sample(frac=1, random_state=0))
        assert shuffled[0] == message
        assert_allclose(shuffled[1], numbers, rtol=1e-9)
        refused.append(bool(message))
    assert any(refused) == (correlation == "exchangeable") and not all(refused)


def test_non_convergence_is_an_error(monkeypatch):
    monkeypatch.setattr(solve, "_MOST_UPDATES", 2)
    with pytest.raises(qr.ConvergenceError, match="did not converge in 2 updates"):
        fit_to(visits())


def test_the_trace_runs_from_the_glm_to_the_fit():
    data = visits("poisson")
    fit = fit_to(data, family="poisson")
    assert_allclose(fit.trace.iloc[0, :3], qr.glm("y ~ x + arm", data, "poisson").coef)
    assert_allclose(fit.trace.iloc[-1], [*fit.coef, fit.alpha, fit.dispersion])


def test_independence_predicts_as_the_glm_does():
    data, new = visits("binomial"), {"x": [0, 3], "arm": [0, 1]}
    fit = fit_to(data, "independence", family="binomial", trials="w", covariance="model", dispersion=1)
    model = qr.glm("y ~ x + arm", data, "binomial", trials="w")
    assert_allclose(fit.mean_interval(new), model.mean_interval(new))
    assert_allclose(fit.odds_ratios(), model.odds_ratios())
    assert (fit.deviance, fit.pearson) == pytest.approx((model.deviance, model.pearson))


def test_limits_and_tests_follow_the_covariance():
    data = visits()
    fit = fit_to(data, covariance="mancl-derouen")
    assert_allclose(fit.mean_interval({"x": [0], "arm": [0]}).iloc[0, 2:], fit.confint().loc["Intercept"])
    assert fit.test_against(fit_to(data, formula="y ~ x")).p_value == pytest.approx(fit.table.p_value["arm"])
    shifted = fit.test_against(fit_to(data, formula="y ~ arm", offset=0.2 * data.x))
    assert shifted.statistic == pytest.approx(((fit.coef["x"] - 0.2) / fit.se["x"]) ** 2)
    with pytest.raises(qr.ArgumentError, match="not nested"):
        fit.test_against(fit_to(data, formula="y ~ t"))


def test_a_missing_response_keeps_its_visit():
    data = visits(kept=1).sort_index()
    data.loc[(data.t == 2) | (data.index % 7 == 0), "y"] = np.nan
    by_row, spaced = fit_to(data, time=None), fit_to(data.dropna().astype({"t": pd.CategoricalDtype(range(5))}))
    assert_allclose(by_row.table, spaced.table)
    assert_allclose(fit_to(data).table, spaced.table)
    assert f"{data.y.isna().sum()} rows dropped" in repr(by_row) and "No time was given" in repr(by_row)
    assert "unevenly spaced" in repr(fit_to(data.dropna()))
    assert fit_to(data, "unstructured").alpha.index[:3].tolist() == ["0 and 1", "0 and 3", "1 and 3"]


def test_labels_dates_units_and_repeated_row_names_change_nothing():
    data = visits()
    messy = data.assign(g="p" + data.g.astype(str), t=pd.Timestamp("2024-01-01") + pd.to_timedelta(data.t, "W"))
    messy = messy.assign(x=1e9 + 1e3 * data.x, y=1e-9 * data.y).set_axis(np.zeros(len(data), int))
    plain, fit = fit_to(data), fit_to(messy)
    assert_allclose(fit.table.z[1:], plain.table.z[1:], rtol=1e-6)
    assert fit.notes == ()
    assert_allclose(fit_to(data.assign(y=data.y + 1e7)).table[1:], plain.table[1:], rtol=1e-5)
    messy.iloc[:2, [0, 1]] = None
    assert fit_to(messy).n == len(data) - 2


def test_a_fixed_correlation_is_held():
    fit = fit_to(visits(), alpha=0.8)
    assert fit.working_correlation.iloc[0, 2] == pytest.approx(0.64) and "α = 0.8 (fixed)" in repr(fit)


def test_residual_correlation_uses_the_clusters_that_have_both_visits():
    fit = fit_to(data := visits())
    a, b = data.assign(r=fit.residuals()).pivot(index="g", columns="t", values="r")[[1, 3]].dropna().T.to_numpy()
    assert fit.residual_correlation.loc[1, 3] == pytest.approx(a @ b / np.sqrt((a @ a) * (b @ b)))


def test_unstructured_is_rescaled_where_the_usual_estimate_passes_1():
    fit = qr.gee("colonies ~ drug", qr.datasets.load("rat_leukemia"), "rat", "period", "poisson", None, "unstructured")
    assert "scaled by its own residuals" in " ".join(fit.notes)
    assert_allclose(fit.working_correlation, fit.residual_correlation)


def test_a_term_that_rests_on_one_cluster_is_flagged():
    fit = fit_to(visits(), formula="y ~ x + I(g == 7)")
    assert "Without g 7" in repr(fit) and fit.standard_errors["mancl-derouen"].isna().all()


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        ({"g": 1, "t": range(225)}, {}, qr.DataError, "too few clusters"),
        ({"t": 1}, {}, qr.DataError, r"g 0 has t 1 twice, in row \d+ and row \d+"),
        ({"t": "week"}, {}, qr.DataError, "Text has no order in time"),
        ({"g": range(225)}, {}, qr.DataError, "0 pairs"),
        ({"t": range(225)}, {"correlation": "unstructured"}, qr.DataError, "too few clusters for an unstructured"),
        ({"y": lambda d: 2 * d.x}, {}, qr.NoEstimateError, "exactly"),
        ({"y": lambda d: d.arm}, {"family": "binomial"}, qr.NoEstimateError, "separated by 'arm'"),
        ({}, {"correlation": "m-dependent", "lags": 5}, qr.DataError, r"\(lag 5\) cannot be estimated"),
        ({}, {"correlation": "m-dependent", "alpha": 0.7}, qr.NoEstimateError, "not positive definite"),
        ({}, {"alpha": 1}, qr.NoEstimateError, "between -1 and 1"),
        ({}, {"correlation": "exchangeable", "alpha": 1}, qr.NoEstimateError, "below 1"),
        ({}, {"alpha": [0.1, 0.2]}, qr.ArgumentError, "alpha must have a value for each"),
        ({}, {"lags": 2}, qr.ArgumentError, "lags needs"),
        ({}, {"correlation": "ar"}, qr.ArgumentError, "'ar1'"),
        ({}, {"covariance": "jackknife"}, qr.ArgumentError, "'sandwich'"),
        ({}, {"time": "visit"}, qr.DataError, "no column 'visit'"),
    ],
)
def test_bad_input_is_named(change, options, error, message):
    with pytest.raises(error, match=message):
        fit_to(visits().assign(**change), **options)


@pytest.mark.parametrize("correlation", STRUCTURES)
def test_memory_grows_linearly(correlation):
    def peak(clusters):
        data = visits(clusters=clusters)
        tracemalloc.start()
        assert fit_to(data, correlation).standard_errors.notna().all(axis=None)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(10_000) < 12 * peak(1_000)


@pytest.mark.parametrize("kind", ["studentized", "std_deviance"])
def test_residuals_that_would_need_the_leverages_of_independent_rows_are_refused(kind):
    fit = qr.gee("seizures ~ period", qr.datasets.load("epilepsy"), "patient", family="poisson")
    with pytest.raises(qr.ArgumentError, match="'pearson', 'deviance', 'response', 'working'"):
        fit.residuals(kind)
