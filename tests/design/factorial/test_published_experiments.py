"""The textbook's analyses of factorial experiments."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import qrwidgets as qr
from helpers import assert_example


def lettered(name):
    return qr.datasets.load(name).rename(columns=lambda c: c[-1].upper() if c.startswith("factor_") else c)


def keyed(prefix, values):
    return {f"{prefix}.{str(name).replace(':', '').lower()}": value for name, value in values.items()}


def wald(fit, prefix=""):
    chisq = (fit.coef / fit.se) ** 2
    parts = {"coef": fit.coef, "se": fit.se, "chisq": chisq, "p": special.chdtrc(1, chisq)}
    return {key: value for name, part in parts.items() for key, value in keyed(prefix + name, part).items()}


def correlations(cov):
    return cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))


@pytest.mark.example("sec-8.2.5-b")
def test_simulated_factorial():
    data, formula = lettered("simulated_binomial_factorial"), "successes ~ A + C + D + A:C + A:D"
    found = keyed("as_labelled.coef", qr.glm(formula, data, "binomial", trials="trials").coef)
    data["D"] = -data.B * data.C * data.D
    fit = qr.glm(formula, data, "binomial", trials="trials")
    design = qr.design_problem(fit).evaluate(data, trials="trials")
    mean, eta = fit.mean_interval(), fit.mean_interval(scale="link")
    rows = mean.assign(fitted=mean.estimate, eta=eta.estimate, se_eta=eta.se, weight=design.weights)
    for i in (2, 4, 6):
        found |= keyed(f"row{i}", rows.iloc[i - 1])
    found |= wald(fit) | keyed("efficiency_percent", 100 * design.table.efficiency)
    assert_example("sec-8.2.5-b", found | {"sum_of_weights": design.weights.sum()})


@pytest.mark.example("ex-8.7")
def test_sperm_survival():
    data = qr.datasets.load("sperm_survival").set_axis(["x1", "x2", "x3", "y", "n"], axis=1)
    screening = qr.screen("y ~ (x1 + x2 + x3)**2", data, "binomial", trials="n")
    full, selection = screening.refit(list(screening.aliases)), screening.forward()
    assert selection.terms == ("x1:x2", "x2")
    deviance = selection.steps.deviance.set_axis(["null", "step1", "step2"]).to_dict() | {"full": full.deviance}
    saturated = 2 * data.n @ (special.entr(data.y / data.n) + special.entr(1 - data.y / data.n))
    found = {f"{name}.minus2loglik": value + saturated for name, value in deviance.items()}
    found |= {f"{name}.lr_chisq": deviance["null"] - value for name, value in deviance.items()}
    found |= wald(full, "full.") | wald(selection.fit, "final.") | {"full.coef_repeated.x3": full.coef["x3"]}
    b2, b12 = selection.fit.coef[["x2", "x1:x2"]]
    found |= keyed("odds_ratio", selection.fit.odds_ratios().estimate)
    found |= {"odds_ratio.x2_at_x1_low": np.exp(b2 - b12), "log_odds_ratio.x2_at_x1_high": b2 + b12}
    design = qr.design_problem(full).evaluate(data, trials="n")
    found |= keyed("weight", design.weights.set_axis(range(1, 9))) | {"sum_of_weights": design.weights.sum()}
    assert_example("ex-8.7", found | keyed("efficiency_percent", 100 * design.table.efficiency))
    # Section 8.2.6: each entry of the information is the contrast of the weights along a product column.
    assert design.information.loc["x1", "x1:x2"] == pytest.approx(-7.5719, abs=5e-5)
    assert design.information.loc["x3", "x1:x2"] == pytest.approx(0.6501, abs=5e-5)


@pytest.mark.example("ex-8.8")
def test_drill():
    data = qr.datasets.load("drill").set_axis(["run", "x1", "x2", "x3", "x4", "y"], axis=1)
    screening = qr.screen("y ~ (x1 + x2 + x3 + x4)**3", data, "gamma", "log")
    assert screening.active == ("x3", "x2", "x4")
    assert screening.effects.ratio[:4].round(2).tolist() == [29.90, 15.02, 8.46, 3.37]
    cov, corr = screening.cov, correlations(screening.cov)
    found = keyed("variance", pd.Series(np.diag(cov), cov.index)) | {"cov.intercept_x1": cov.loc["Intercept", "x1"]}
    found |= {"corr.x1_x2": corr.loc["x1", "x2"], "corr.x1_x2x3x4": corr.loc["x1", "x2:x3:x4"]}
    assert_example("ex-8.8", found | {"corr.largest_off_diagonal": np.abs(np.triu(corr, 1)).max()})


@pytest.mark.example("ex-8.9")
def test_grille_defects():
    data, candidates = lettered("grille_defects"), "defects ~ (A + B + C + D + E + F + G + H + J)**2"
    root = qr.screen(candidates, data, "poisson", "sqrt")
    assert list(root.effects.index[:4]) == ["F", "D", "B:G", "A:D"]
    found = {"saturated_sqrt.variance": root.cov.loc["A", "A"]}
    found["saturated_sqrt.corr.largest_off_diagonal"] = np.abs(np.triu(correlations(root.cov), 1)).max()
    stopped = qr.screen(candidates, data.assign(defects=data.defects.clip(lower=0.01 * np.exp(-6))), "poisson")
    assert list(stopped.effects.index[:4]) == ["F", "D", "B:C", "B:G"]
    found |= {"saturated_log.variance": stopped.cov.loc["A", "A"]}
    found |= {"saturated_log.cov.intercept_a": stopped.cov.loc["Intercept", "A"]}
    found |= keyed("saturated_log.corr_with_intercept", correlations(stopped.cov)["Intercept"])

    tukey = qr.lm("t ~ D + F + B:G", data.assign(t=(data.defects**0.5 + (data.defects + 1) ** 0.5) / 2))
    t = tukey.mean_interval().rename(columns={"estimate": "fitted"})
    counts = ((4 * t.clip(lower=0.5) ** 2 - 1) / (4 * t.clip(lower=0.5))) ** 2

    log = qr.glm("defects ~ D + F + B:C + B:G", data, "poisson")

    # The printed square-root fit lets the predictor go negative. All its weights are 4, so a step is least squares.
    z = np.sqrt(data.defects + 0.01)
    for _ in range(40):
        step = qr.lm("z ~ D + F + B:G", data.assign(z=z))
        eta = step.predict()
        z = eta + (data.defects - eta**2) / (2 * eta)

    def symmetric(mean, se):
        reach = special.ndtri(0.975) * se
        return pd.DataFrame({"fitted": mean, "lower": mean - reach, "upper": mean + reach, "length": 2 * reach})

    tables = {"ft": t, "ft_count": counts, "log": symmetric(log.predict(), log.mean_interval().se)}
    tables["sqrt"] = symmetric(eta**2, 2 * eta.abs() * np.sqrt(step.relative_variance() / 4))
    for name, table in tables.items():
        for i in (1, 3, 9, 10):
            found |= keyed(f"{name}.row{i}", table.iloc[i - 1])
    found |= keyed("ft.coef", tukey.coef) | keyed("log.coef", log.coef) | keyed("sqrt.coef", step.coef)
    assert_example("ex-8.9", found)


@pytest.mark.example("ex-8.10")
def test_wave_solder():
    data = qr.datasets.load("wave_solder").set_axis(["run", "replicate", *"ABCDEFG", "y"], axis=1)
    full, found = "(A + B + C + D)**2 + E + F + G", {}
    for name, terms, link, dispersion in [
        ("log_full", full, "log", 1),
        ("log_full_scaled", full, "log", "deviance"),
        ("log_edited", "C + G + A:C + B:D", "log", "deviance"),
        ("sqrt_full", full, "sqrt", "deviance"),
        ("sqrt_edited", "A + B + C + E + G + A:C + B:D", "sqrt", "deviance"),
    ]:
        fit = qr.glm(f"y ~ {terms}", data, "poisson", link, dispersion=dispersion, information="observed")
        facts = {"deviance": fit.deviance, "pearson": fit.pearson, "scale": fit.dispersion**0.5}
        facts |= {"scaled_pearson": fit.pearson / fit.dispersion, "deviance_per_df": fit.deviance / fit.df_residual}
        facts["loglik"] = (fit.loglik + special.gammaln(data.y + 1).sum()) / fit.dispersion
        found |= keyed(name, facts) | wald(fit, f"{name}.") | keyed(f"{name}.rate_ratio", np.exp(fit.coef))
    assert_example("ex-8.10", found)
