"""Chapter 2 of Myers, Montgomery, Vining and Robinson (2010): transistor gain and worsted yarn."""

import numpy as np
import pytest
from scipy import stats

import qrwidgets as qr
from helpers import assert_example

RUNS = qr.datasets.load("transistor_gain").set_index("observation")
YARN = qr.datasets.load("worsted_yarn").rename(columns=lambda name: name.removesuffix("_coded"))
PLANE = qr.lm("gain ~ drive_in_time + dose", RUNS)
CURVED = qr.lm("gain ~ drive_in_time * dose + I(drive_in_time**2) + I(dose**2)", RUNS)
MODELS = {"linear": PLANE, "quadratic": CURVED}
FIRST_ORDER = "length + amplitude + load"
SECOND_ORDER = f"({FIRST_ORDER})**2 + I(length**2) + I(amplitude**2) + I(load**2)"
X, y = PLANE.model_matrix.to_numpy(), RUNS.gain.to_numpy()
INVERSE = PLANE.cov.to_numpy() / PLANE.dispersion
SETTING = {"drive_in_time": [225], "dose": [4.36]}


def named(prefix, values):
    def plain(name):
        return name.lower().removeprefix("i(").replace(" ** 2)", "_sq").replace(":", "_")

    return {f"{prefix}.{plain(name)}": value for name, value in values.items()}


def observations(**columns):
    return {f"{name}.obs{i}": values[i] for name, values in columns.items() for i in (1, 7, 14)}


@pytest.mark.example("ex-2.1")
def test_least_squares():
    upper = [(i, j) for i in range(3) for j in range(i, 3)]
    found = {f"xtx.{i}_{j}": (X.T @ X)[i, j] for i, j in upper[1:]} | {f"xty.{i}": v for i, v in enumerate(y @ X)}
    found |= {f"xtx_inv.{i}_{j}": INVERSE[i, j] for i, j in upper} | named("coef", PLANE.coef)
    assert_example("ex-2.1", found | observations(fitted=PLANE.predict(), residual=PLANE.residuals()))


@pytest.mark.example("ex-2.2", "sec-2.2.3-r-squared")
def test_error_variance_and_r_squared():
    found = {"yty": y @ y, "btxty": PLANE.coef @ (y @ X)}
    for name, model in MODELS.items():
        found |= named(name, {"ss_residual": model.deviance, "sigma2": model.dispersion})
    assert_example("ex-2.2", found)
    found = {f"{name}.r2": model.r_squared for name, model in MODELS.items()}
    assert_example("sec-2.2.3-r-squared", found | {f"{k}.r2_adj": m.adjusted_r_squared for k, m in MODELS.items()})


@pytest.mark.example("ex-2.3")
def test_significance_of_regression():
    table, test = PLANE.anova("overall"), PLANE.test_against()
    found = named("ss", table.sum_sq) | named("df", table.df) | named("ms", table.mean_sq.drop("Total"))
    found |= {"correction_for_mean": y @ y - PLANE.null_deviance, "f": test.statistic, "p_value": test.p_value}
    assert_example("ex-2.3", found | {"f_critical": stats.f.ppf(0.95, test.df, test.df_denominator)})
    assert test.p_value == pytest.approx(qr.published.example("ex-2.3").values["p_value"].target, rel=1e-6, abs=0)


@pytest.mark.example("ex-2.4", "ex-2.6")
def test_single_coefficients():
    slopes = PLANE.table.drop("Intercept")
    found = named("se", slopes.se) | named("t", slopes.t) | {f"xtx_inv.{i}_{i}": INVERSE[i, i] for i in (1, 2)}
    assert_example("ex-2.4", found | {"t_critical": (PLANE.confint().upper - PLANE.coef)["dose"] / PLANE.se["dose"]})
    lower, upper = PLANE.confint().loc["drive_in_time"]
    found = named("coef", slopes.estimate[:1]) | named("se", slopes.se[:1]) | {"half_width": (upper - lower) / 2}
    assert_example("ex-2.6", found | named("ci.drive_in_time", {"lower": lower, "upper": upper}))


def partial_f(test):
    critical = stats.f.ppf(0.95, test.df, test.df_denominator)
    return {"extra_ss": test.details["extra_sum_of_squares"], "f": test.statistic, "f_critical": critical}


@pytest.mark.example("ex-2.5", "sec-2.2.3-partial-f")
def test_extra_sums_of_squares():
    found = {f"{name}.ss_regression": model.anova("overall").sum_sq.iloc[0] for name, model in MODELS.items()}
    found["quadratic.ms_residual"] = CURVED.dispersion
    assert_example("ex-2.5", found | partial_f(CURVED.test_against(PLANE)))
    reduced = qr.lm("gain ~ drive_in_time", RUNS)
    found = named("reduced.coef", reduced.coef) | {"reduced.ss_regression": reduced.anova().sum_sq.iloc[0]}
    found["t_squared"] = PLANE.table.t["dose"] ** 2
    assert_example("sec-2.2.3-partial-f", found | partial_f(PLANE.test_against(reduced)))


@pytest.mark.example
@pytest.mark.parametrize(
    ("id", "prefix", "method"), [("ex-2.7", "ci", PLANE.mean_interval), ("ex-2.8", "pi", PLANE.prediction_interval)]
)
def test_intervals(id, prefix, method):
    row = method(SETTING).iloc[0]
    found = {"fit": row.estimate, "relative_variance": PLANE.relative_variance(SETTING)[0]}
    assert_example(id, found | {"half_width": row.upper - row.estimate} | named(prefix, row[["lower", "upper"]]))


@pytest.mark.example("sec-2.2.6")
def test_full_output():
    table, sequential = PLANE.table, PLANE.anova()[:2]
    found = named("fit", {"r2": PLANE.r_squared, "r2_adj": PLANE.adjusted_r_squared, "rmse": PLANE.sigma})
    found |= {"fit.mean_response": PLANE.predict().mean(), "f": PLANE.anova("overall").F["Regression"]}
    found |= named("ss", PLANE.anova("overall").sum_sq) | named("p_value", table.p_value.drop("drive_in_time"))
    found |= named("coef", table.estimate) | named("se", table.se) | named("t", table.t)
    found |= named("sequential.ss", sequential.sum_sq) | named("sequential.f", sequential.F)
    found |= {"sequential.p_value.dose": sequential.p_value["dose"]}
    assert_example("sec-2.2.6", found | {"press": PLANE.press, "press_rmse": np.sqrt(PLANE.press / PLANE.n)})


@pytest.mark.example("ex-2.10", "sec-2.4.4", "sec-2.4.3")
def test_diagnostics():
    table = PLANE.influence()
    assert_example("ex-2.10", observations(studentized=table.studentized, r_student=table.r_student))
    found = observations(leverage=table.leverage, cooks_d=table.cooks_d)
    assert_example("sec-2.4.4", found | {"leverage_cutoff": 2 * table.leverage.mean()})
    found = {"press": PLANE.press, "ss_total": PLANE.null_deviance, "r2_prediction": PLANE.predicted_r_squared}
    assert_example("sec-2.4.3", found)


@pytest.mark.example("ex-2.9")
def test_worsted_yarn():
    models = {
        "quadratic": qr.lm(f"cycles ~ {SECOND_ORDER}", YARN),
        "log": qr.lm(f"log(cycles) ~ {FIRST_ORDER}", YARN),
        "log_run6_1368": qr.lm(f"log(cycles) ~ {FIRST_ORDER}", YARN.replace({"cycles": {1568: 1368}})),
    }
    found = {}
    for name, model in models.items():
        found |= named(f"{name}.coef", model.coef) | {f"{name}.r2": model.r_squared}
    table = models["quadratic"].anova()
    groups = [name if name in ("Residual", "Total") else "second_order" for name in table.index]
    table = table.groupby(["first_order"] * 3 + groups[3:])[["df", "sum_sq"]].sum()
    mean_sq = (table.sum_sq / table.df).drop("Total")
    found |= named("ss_thousands", table.sum_sq / 1000) | named("ms_thousands", mean_sq / 1000)
    assert_example("ex-2.9", found | named("f", mean_sq.drop("Residual") / mean_sq["Residual"]))


def test_box_cox_of_the_quadratic():
    """The book's -0.24 is for a model that it does not name; the reference is for the full quadratic."""
    found = qr.lm(f"cycles ~ {SECOND_ORDER}", YARN).box_cox(method="t")
    assert found.estimate == pytest.approx(qr.published.example("sec-2.4.2").values["lambda"].reference, abs=1e-6)
    assert (found.lower, found.upper) == pytest.approx((-0.55257, 0.21474), abs=1e-5)
