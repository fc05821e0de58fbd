import numpy as np
import pytest
from scipy import special

import qrwidgets as qr
from helpers import assert_example


def values(prefix, fit):
    """Every figure that a printed GEE table can hold, by the examples' keys."""
    found = {"alpha": fit.alpha, "scale": fit.dispersion**0.5}
    found |= {f"corr_lag{lag}": value for lag, value in enumerate(fit.working_correlation.iloc[0])}
    for kind, covariance in (("_model", "model"), ("_empirical", "sandwich"), ("", "sandwich")):
        one = fit.with_covariance(covariance)
        table = one.table.join(one.confint()).rename(index={"Intercept": "intercept"})
        table = table.set_axis(["coef", "se", "z", "p", "ci_lower", "ci_upper"], axis=1).assign(var=table.se**2)
        found |= {f"{column}{kind}.{term}": value for (term, column), value in table.stack().items()}
        for (a, b), value in one.cov.stack().items():
            found |= {f"cov{kind}.{a}_{b}": value, f"corr{kind}.{a}_{b}": value / one.se[a] / one.se[b]}
    return {f"{prefix}.{key}": value for key, value in found.items()}


def terms(prefix, series):
    return {f"{prefix}.{term.replace('Intercept', 'intercept')}": value for term, value in series.items()}


def ordinary(model):
    found = {"glm.deviance": model.deviance, "glm.pearson_chi2": model.pearson, "glm.loglik": model.loglik}
    found |= terms("glm.wald_chi2", (model.coef / model.se) ** 2)
    return found | terms("glm.coef", model.coef) | terms("glm.se", model.se)


@pytest.mark.example("ex-6.1")
def test_respiratory():
    data = qr.datasets.load("respiratory")
    flags = {"active": data.treatment == "active", "female": data.sex == "female"}
    data = data.assign(**flags, baseline_good=data.baseline == "good")
    data = data.astype(dict.fromkeys(["active", "female", "baseline_good"], int))
    formula = "poor ~ age + active + female + baseline_good"
    found = ordinary(qr.glm(formula, data, "binomial"))
    for name in ("independence", "ar1"):
        fit = qr.gee(formula, data, "patient", "visit", "binomial", correlation=name)
        found |= values(name, fit)
    found["ar1.odds_ratio_good.active"] = fit.odds_ratios(per=-1).estimate["active"]

    # R's gee takes N - p for the dispersion alone.
    formula, scale = "poor ~ age + treatment + sex + baseline", fit.pearson / fit.df_residual
    r = qr.gee(formula, data, "patient", "visit", "binomial", correlation="ar1", dispersion=scale)
    errors = r.standard_errors.loc["treatment[T.placebo]"]
    found |= {"r_gee.coef.intercept": r.coef["Intercept"], "r_gee.scale": r.dispersion}
    found |= {"r_gee.se_robust.placebo": errors["sandwich"], "r_gee.se_naive.placebo": errors["model"]}
    assert_example("ex-6.1", found)
    assert r.trace["Intercept"][3] == pytest.approx(-0.37667898, abs=1e-8)  # where the print stopped


@pytest.mark.example("ex-6.2")
def test_leukemic_rats():
    data = qr.datasets.load("rat_leukemia").rename(columns={"red_cell_count": "rbc", "white_cell_count": "wbc"})
    data = data.assign(**{name: (data.drug == name).astype(int) for name in ("drug_1", "drug_2")})
    formula = "colonies ~ drug_1 + drug_2 + rbc + wbc"
    found = ordinary(qr.glm(formula, data, "poisson"))
    found["glm.loglik_kernel"] = found["glm.loglik"] + special.gammaln(data.colonies + 1).sum()
    for name in ("independence", "ar1"):
        found |= values(name, qr.gee(formula, data, "rat", "period", "poisson", correlation=name))
    assert_example("ex-6.2", found)


@pytest.mark.example("ex-6.3")
def test_substrate_camber():
    data = qr.datasets.load("substrate_camber")
    data.columns = ["run", "x1", "x2", "x3", "x4", "x5", "x6", "measurement", "camber"]
    fit = qr.gee("camber ~ x1 + x2 + x3 + x4 + x5 + x6", data, "run", "measurement", "gamma", "log", "ar1")
    assert_example("ex-6.3", values("ar1", fit) | {"ar1.mean_ratio.x6": np.exp(2 * fit.coef["x6"])})


def wafers(**options):
    data = qr.datasets.load("wafer_split_plot")
    data.columns = ["run", "whole_plot", "position", *"ABCDE", "y"]
    data["AB"] = data.A * data.B
    formula = "y ~ B + C + A + D + E + AB"
    if "correlation" in options:
        return qr.gee(formula, data, "whole_plot", "position", "gamma", "log", **options)
    return qr.glm(formula, data, "gamma", "log", dispersion="ml", **options)


@pytest.mark.example("ex-6.4")
def test_wafer_split_plot():
    model = wafers()
    shape = 1 / model.dispersion
    found = values("ar1", wafers(correlation="ar1")) | ordinary(model) | terms("glm.se_expected", model.se)
    found |= terms("glm.p_observed", wafers(information="observed").table.p_value)
    found |= {"glm.shape": shape, "glm.shape_se": (model.n * (special.polygamma(1, shape) - 1 / shape)) ** -0.5}
    assert_example("ex-6.4", found | {"glm.mean_ratio.B": np.exp(2 * model.coef["B"])})


def test_two_whole_plots_give_no_exchangeable_fit_and_no_sandwich():
    with pytest.raises(qr.NoEstimateError, match=r"singular.* -0\.1429.* above -1/7"):
        wafers(correlation="exchangeable")
    fit = wafers(correlation="ar1")
    assert fit.se.index[fit.se.isna()].tolist() == ["Intercept", "B"]
    assert "Too few clusters: 2 for 7" in repr(fit) and "is 0 for Intercept, B" in repr(fit)
    for request in (fit.mean_interval, fit.test_against, lambda: fit.with_covariance("mancl-derouen")):
        with pytest.raises(qr.NoEstimateError, match="too few clusters"):
            request()


@pytest.mark.example("ex-6.5")
def test_corn_grits():
    data = qr.datasets.load("corn_grits").set_axis(["batch", *"ABCD", "y"], axis=1)
    products = ["AA", "BB", "CC", "DD", "AB", "AC", "AD", "BC", "BD", "CD"]
    data = data.assign(**{name: data[name[0]] * data[name[1]] for name in products})
    formula = "y ~ " + " + ".join([*"ABCD", *products])
    fit, line = qr.gee(formula, data, "batch"), qr.glm(formula, data)
    found = values("exchangeable", fit) | terms("ols.coef", line.coef) | terms("ols.se", line.se)
    assert_example("ex-6.5", found | terms("ols.p", line.table.p_value))
    assert fit.trace["BB"][14] == pytest.approx(2.7439, abs=5e-5)  # where the print stopped
    assert np.linalg.matrix_rank(fit.cov) == 9 and "rank is 9 at most" in " ".join(fit.notes)
    fair = qr.gee(formula, data, "batch", divisor="n-p")
    np.testing.assert_allclose(fair.standard_errors["model"], 2**0.5 * fit.standard_errors["model"])
