"""Sections 7.1 and 7.2 of Myers, Montgomery, Vining and Robinson (2010)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qrwidgets as qr
from helpers import assert_example

PLASTIC = "strength ~ (temperature + additive + agitation_rate + processing_time)**2"
SEIZURES = "seizures ~ treat + period + lage + lbase"
FILM = "y ~ 0 + x1 + x2 + x3 + x1:x2 + (1 + x1 + x2):(p1 + p2 + p3) + (1 | batch)"
T = np.arange(1, 13) - 6.5


def kukupa():
    data = qr.datasets.load("kukupa_constructed")
    return data.assign(y=np.sqrt(data.average_count), t=data.study_year - 6.5)


def kukupa_from_the_table():
    """The same construction without rounding, and with other residuals."""
    effects = qr.datasets.load("kukupa_station_effects")
    heights = 0.442 + effects.intercept_blup.to_numpy() * (1 + 0.08072 / 12 / 0.01281)
    slopes = 0.05247 + effects.slope_blup.to_numpy() * (1 + 0.08072 / 143 / 0.000681)
    bend = T**2 - np.mean(T**2)
    y = heights[:, None] + slopes[:, None] * T + np.sqrt(0.8072) * bend / np.linalg.norm(bend)
    return pd.DataFrame({"station": np.repeat(effects.station.to_numpy(), 12), "t": np.tile(T, 10), "y": y.ravel()})


def film(**options):
    names = ["batch", "x1", "x2", "x3", "p1", "p2", "p3", "y"]
    data = qr.datasets.load("film_manufacturing").set_axis(names, axis=1)
    return qr.glmm(FILM, data, "gamma", "log", method="pseudo", **options)


@pytest.mark.example("ex-7.1")
def test_separate_lines():
    assert_example("ex-7.1", {"n_parameters": len(qr.glm("average_count ~ C(station) * t", kukupa()).coef)})


@pytest.mark.example("ex-7.2")
def test_the_split_plot_as_matrices():
    fit = qr.lmm(PLASTIC + " + (1 | whole_plot)", qr.datasets.load("plastic_strength"))
    assert_example("ex-7.2", {"x_rows": fit.n, "x_columns": len(fit.coef), "z_columns": len(fit.random_effects())})


@pytest.mark.example("ex-7.3")
def test_kukupa_arithmetic():
    fit = qr.lmm("y ~ t + (t || station)", kukupa_from_the_table())
    printed = qr.datasets.load("kukupa_station_effects").set_index("station").slope_blup
    ratio = printed / fit.random_effects("t | station").se
    own = np.polyfit(T, np.sqrt(qr.datasets.load("kukupa_station_81").average_count), 1)[0]
    found = {
        "station_83.slope_t": ratio[83],
        "station_86.slope_t": ratio[86],
        "lrt_covariance.p": stats.chi2.sf(1.0, 1),
        "lrt_slope.p_chisq1": stats.chi2.sf(3.2, 1),
        "lrt_slope.p_mixture": stats.chi2.sf(3.2, 1) / 2,
        "station_81.slope": 0.05247 + (own - 0.05247) * 0.000681 / (0.000681 + 0.08072 / 143),
        "marginal.intercept_year0": 0.442 - 6.5 * 0.0525,
        "station_81.intercept_year0": 0.442 - 0.0061 - 6.5 * (0.0525 - 0.0302),
    }
    assert_example("ex-7.3", found)


@pytest.mark.parametrize(("data", "relative"), [(kukupa_from_the_table, 1e-6), (kukupa, 1e-4)])
def test_kukupa_constructions_give_tables_7_3_and_7_5(data, relative):
    bars = {"intercepts": "1 |", "slopes": "0 + t |", "independent": "t ||", "correlated": "t |"}
    fits = {name: qr.lmm(f"y ~ t + ({bar} station)", data()) for name, bar in bars.items()}
    labels = {"1 | station": "intercept_variance", "t | station": "slope_variance", "1, t | station": "covariance"}
    found = {"no_random_effects.minus2_reml": qr.lmm("y ~ t", data()).deviance}
    for name, fit in fits.items():
        own = {**fit.variances.estimate.rename(labels), **fit.criteria("sas").rename({"deviance": "minus2_reml"})}
        found |= {f"{name}.{key}": value for key, value in (own | {"residual_variance": fit.dispersion}).items()}
    fit = fits["independent"]
    for name, (_, row) in zip(("intercept", "year"), fit.table.iterrows(), strict=True):
        found |= {f"independent.{name}{end}": v for end, v in zip(("", "_se", "_df", "_t", "_p"), row, strict=True)}
    for name, label in (("intercept", "1 | station"), ("slope", "t | station")):
        found |= {f"independent.{name}_blup_{key}": v for key, v in fit.random_effects(label).iloc[0].items()}
    values = qr.published.example("ex-7.3").values
    wanted = {key: v.reference for key, v in values.items() if not v.checkable and v.reference is not None}
    assert {key: found[key] for key in wanted} == pytest.approx(wanted, rel=relative)
    assert fits["correlated"].test_against(fit).p_value == pytest.approx(stats.chi2.sf(0.9186967, 1), rel=1e-4)
    assert fit.test_against(fits["intercepts"]).p_value == pytest.approx(stats.chi2.sf(3.236668, 1) / 2, rel=1e-4)
    assert ("constructed" in repr(fit)) == (data is kukupa)


@pytest.mark.example("ex-7.4")
def test_plastic_strength():
    data = qr.datasets.load("plastic_strength")
    plain, mixed = qr.lmm(PLASTIC, data), qr.lmm(PLASTIC + " + (1 | whole_plot)", data)
    test, (between, within) = mixed.test_against(plain), mixed.variances.estimate
    found = {"lrt.statistic": test.statistic, "lrt.p_mixture": test.p_value, "lrt.p_chisq1": 2 * test.p_value}
    for name, fit in (("independent", plain), ("mixed", mixed)):
        found |= {f"{name}.{key}": fit.criteria("nlme")[key] for key in ("aic", "bic")}
        found |= {f"{name}.minus2_reml": fit.deviance, f"{name}.residual_variance": fit.dispersion}
    found |= {"mixed.whole_plot_variance": between, "mixed.total_variance": between + within}
    assert_example("ex-7.4", found | {"mixed.whole_plot_sd": between**0.5, "mixed.residual_sd": within**0.5})
    assert_allclose(mixed.table.df, [2, 2] + [19] * 9)
    assert_allclose(mixed.random_effects().estimate, [-0.5781497, -2.1112788, 2.1112788, 0.5781497], rtol=1e-6)


@pytest.mark.example("ex-7.5", "ex-7.6")
def test_the_two_studies():
    patients = qr.datasets.load("epilepsy").groupby("patient").treatment.first()
    assert_example("ex-7.5", {"n_patients": len(patients), "n_placebo": (patients == "placebo").sum()})
    recipes = qr.datasets.load("film_manufacturing").filter(like="mixture").drop_duplicates()
    assert_example("ex-7.6", {"n_batches": len(film().random_effects()), "n_recipes": len(recipes)})


@pytest.mark.example("ex-7.7")
def test_seizures_by_pseudo_likelihood():
    data = qr.datasets.load("epilepsy").query("patient not in [207, 227]")
    data = data.assign(treat=1 * (data.treatment == "progabide"), lage=np.log(data.age))
    data = data.assign(lbase=np.log(data.baseline_seizures / 4))

    def pseudo(bar, **options):
        return qr.glmm(SEIZURES + f" + ({bar} patient)" * bool(bar), data, method="pseudo", **options)

    fits = {"intercepts": pseudo("1 |"), "slopes": pseudo("0 + period |"), "both": pseudo("period ||")}
    fits["ar1"] = pseudo("", correlation="ar1", groups="patient", time="period")
    labels = {"1 | patient": "intercept_variance", "period | patient": "slope_variance", "residual": "phi"}
    found, both = {}, fits["both"]
    for name, fit in fits.items():
        own = {**fit.coef.rename(str.lower), **fit.variances.estimate.rename(labels), "minus2_res_pl": fit.deviance}
        found |= {f"{name}.{key}": value for key, value in own.items()}
    test = both.test_against(fits["intercepts"])
    intercept, slope = (both.random_effects(f"{x} | patient").estimate[101] for x in ("1", "period"))
    found |= {
        "both.objective_iteration_0": both.trace[1],
        "both.objective_final": both.trace.iloc[-1],
        "both.chisq_per_df": both.chi_square / (both.n - 5),
        "covtest_slope.reduced_minus2_res_pl": test.details["reduced_deviance"],
        "covtest_slope.statistic": test.statistic,
        "covtest_slope.p_chisq1": 2 * test.p_value,
        "covtest_slope.p_mixture": test.p_value,
        "patient_101.intercept_blup": intercept,
        "patient_101.slope_blup": slope,
        "patient_101.period_rate_ratio": np.exp(both.coef["period"] + slope),
    }
    for name in ("treat", "period"):
        found |= {f"both.{name}_p": both.table.p_value[name], f"both.{name}_rate_ratio": np.exp(both.coef[name])}

    rows, marginal = (
        data[data.patient == 101].set_index("period", drop=False),
        pseudo("period ||", expansion="marginal"),
    )
    eta, mu = both.mean_interval(rows, scale="link"), both.mean_interval(rows)
    average = marginal.mean_interval(rows, scale="link", mean="marginal")
    for period in (1, 2, 4):
        own = {"eta": eta.estimate[period], "se": eta.se[period], "mean": mu.estimate[period]}
        for side, sign in (("lower", -1), ("upper", 1)):
            if period == 1:
                limit = own["eta"] + sign * stats.norm.ppf(0.975) * own["se"]
                own |= {f"eta_{side}_z": limit, f"{side}_z": np.exp(limit)}
            else:
                own[side] = mu[side][period]
            if period != 2:
                limit = average.estimate[period] + sign * stats.t.ppf(0.975, 1) * average.se[period]
                found[f"marginal.period_{period}.{side}_df1"] = np.exp(limit)
        found |= {f"conditional.period_{period}.{key}": value for key, value in own.items()}
        found[f"marginal.period_{period}.mean"] = np.exp(average.estimate[period])
    assert_example("ex-7.7", found)
    sensible = marginal.mean_interval(rows, mean="marginal").loc[1, ["df", "lower", "upper"]]
    assert_allclose(sensible, [45.883107, 7.981323, 19.017413], rtol=1e-6)
    assert_allclose(both.variances.se, [0.06470172, 0.005019702], rtol=1e-6)


@pytest.mark.example("ex-7.8")
def test_film_by_maximum_pseudo_likelihood():
    fit = film(restricted=False)
    table = fit.table.rename(lambda name: "".join(sorted(name.split(":"), key=lambda part: (part[0] == "p", part))))
    found = {f"coef.{name}": value for name, value in table.estimate.items()}
    found |= {f"se.{name}": table.se[name] for name in ("x1", "x2", "x3", "x1x2", "p1", "x1p1", "x2p1")}
    found |= {f"t.{name}": table.t[name] for name in ("x1", "x1x2", "x2p1")}
    for name, value in zip(("batch", "residual"), fit.variances.estimate, strict=True):
        found |= {f"{name}_variance": value, f"{name}_sd": value**0.5}
    # The table's criterion is an early lme4's: a penalised deviance, for 13 batches of 4 pieces.
    ratio, effects = found["batch_variance"] / fit.dispersion, fit.random_effects().estimate
    D = (fit.residuals() ** 2).sum() + (effects**2).sum() / ratio + 13 * np.log(1 + 4 * ratio)
    assert_example("ex-7.8", found | {"deviance": D, "loglik": -D / 2, "aic": D + 28, "bic": D + 14 * np.log(52)})


@pytest.mark.example("sec-7.3.2-pql")
def test_film_by_restricted_pseudo_likelihood():
    fit = film()
    (batch, residual), effects = fit.variances.itertuples(), fit.random_effects().set_axis(range(1, 14))
    found = {"shape": 1 / residual.estimate, "shape_se": residual.se / residual.estimate**2}
    found |= {"batch_variance": batch.estimate, "batch_variance_se": batch.se}
    found |= {f"blup.{i}": value for i, value in effects.estimate.items()}
    assert_example("sec-7.3.2-pql", found | {f"blup_se.{i}": effects.se[i] for i in (1, 2, 3, 5)})


@pytest.mark.example("sec-7.2.4")
def test_the_marginal_mean():
    curves = qr.widgets.MarginalMeanExplorer().result
    assert_example("sec-7.2.4", {"marginal_intercept": np.log(curves.marginal.iloc[40])})
