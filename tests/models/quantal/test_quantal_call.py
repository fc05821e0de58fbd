"""The recorded call of a response curve, and the members that every fit has. All data are constructed."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import qrwidgets as qr
from helpers import acceptance, assert_common_interface, assert_reruns
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.quantal.build import fit_sample
from qrwidgets.models.quantal.verdict import Answer, Question, quantile_that_passes
from qrwidgets.plots.quantal import heights

ASSAY = pd.DataFrame({"dose": [0, 1, 2, 4, 8, 16, 32], "dead": [0, 1, 17, 12, 35, 28, 39], "n": 40})
TREATED = ASSAY[1:]
WITH_DEATHS = ASSAY.assign(dead=[5, 6, 9, 18, 27, 35, 39])
LOG = {"formula": "dead ~ dose", "trials": "n", "log_stimulus": True}

SHEETS = {
    "roles found": ("dose,n,dead / 1,20,2 / 2,20, / 4,20,11 / 8,20,18", {}),
    "labels": ("v,y / 1,held / 2,broke / 3,held / 4,broke", {"formula": "y ~ v", "event": "broke"}),
    "no test": ("velocity,result / 690,PP / 700,CP / 702,No test / 705,PP / 712,CP", {"sequential": False}),
    "percents": ("dose,n,mortality (%) / 1,20,10 / 2,20,35 / 4,20,55 / 8,20,90", {"link": "probit"}),
    "fractions": ("dose,p / 1,0.1 / 2,0.35 / 4,0.55 / 8,0.9", {"trials": 20, "response_as": "fraction"}),
    "replicates": ("dose,dead 1,dead 2 / 10,1,2 / 20,5,7 / 40,11,12 / 80,17,18", {"trials": 20}),
    "both outcomes": ("dose,dead,alive / 1,2,18 / 2,6,14 / 4,11,8", {"response": "dead", "non_responses": "alive"}),
    "survivors": ("dose,n,alive / 0,20,18 / 1,20,15 / 2,20,10 / 4,20,3", {"natural_response": 0.1}),
    "survivors over time": ("hours,alive / 0,20 / 2,17 / 4,11 / 6,6 / 8,1", {}),
    "trials as an array": ("dose,dead / 1,2 / 2,6 / 4,11", {"trials": np.array([20, 19, 21])}),
    "a control called none": ("dose,n,dead / none,20,2 / 1,20,5 / 2,20,9 / 4,20,17", {"natural_response": "estimate"}),
    "lots 1.1 and 1.10": (
        "lot,dose,n,dead / 1.1,1,20,2 / 1.1,2,20,9 / 1.1,4,20,17 / 1.10,1,20,6 / 1.10,2,20,13 / 1.10,4,20,19",
        {"where": {"lot": "1.10"}},
    ),
    "a remark that warns": ("velocity,result,remarks / 690,0, / 700,1,invalid / 705,0, / 712,1,", {}),
}


def read(text):
    return qr.read_table(text.replace(" / ", "\n"))


@pytest.mark.parametrize(("text", "options"), SHEETS.values(), ids=SHEETS)
def test_the_call_reruns_from_its_script_and_on_the_users_own_table(text, options):
    data = read(text)
    fit = qr.quantal(data=data, **options)
    assert assert_reruns(fit).data.equals(fit.data)
    assert_common_interface(fit)
    assert "stimulus=" in fit.call or "formula" in options
    assert all(repr(value) in fit.call for name, value in options.items() if name not in ("trials", "link"))
    again = eval(fit.call, {"qr": qr, **fit.call.arguments, "data": data})
    assert again.data.equals(fit.data) and again.coef.equals(fit.coef)

    scope = {"pd": pd, "qr": qr}
    exec(fit_sample(estimate_of(fit).sample, fit.link).call.script(), scope)
    assert scope["fit"].coef.equals(fit.coef) and scope["fit"].notes == fit.notes


def test_the_call_is_as_it_was_typed_and_does_not_follow_later_changes(tmp_path):
    data, where = ASSAY.copy(), {"dose": [1, 2, 4, 8]}
    fit = qr.quantal("dead ~ dose", data, trials="n", heterogeneity=True, where=where)
    data.loc[2, "dead"] = 3
    where["dose"].pop()
    assert fit.call == "qr.quantal('dead ~ dose', data, trials='n', heterogeneity=True, where={'dose': [1, 2, 4, 8]})"
    assert_reruns(fit)

    ASSAY.to_csv(path := tmp_path / "assay.csv", index=False)
    fit = qr.quantal(data=path)
    path.unlink()
    assert fit.call == "qr.quantal(data=data, trials='n', stimulus='dose', response='dead')"
    assert_reruns(fit)


def test_derived_fits_rerun_and_fits_can_be_pickled():
    fit = qr.quantal(data=ASSAY, **LOG)
    assert fit.refit("probit").call == "qr.quantal('dead ~ dose', data, link='probit', trials='n', log_stimulus=True)"
    for derived in (fit.refit("probit"), qr.explore(fit, link="cloglog").result, acceptance(gap=True).refit("loglog")):
        assert_reruns(derived)
    assert pickle.loads(pickle.dumps(fit.refit("probit"))).call == fit.refit("probit").call


def test_remarks_that_nothing_reads_stay_out_of_the_script():
    fit = qr.quantal(data=ASSAY.assign(remarks=[*"abcdef", "ask the night shift"], tank=list("AABBCCD")), **LOG)
    assert "night shift" not in fit.call.script() and "tank" in fit.call.script()
    assert_reruns(fit)


def peer(link=sm.families.links.Logit):
    counts, X = np.c_[TREATED.dead, TREATED.n - TREATED.dead], sm.add_constant(np.log(TREATED.dose.to_numpy()))
    return sm.GLM(counts, X, sm.families.Binomial(link())).fit(tol=1e-13)


def test_the_common_members_against_statsmodels():
    fit, other = qr.quantal(data=ASSAY, link="probit", **LOG), peer(sm.families.links.Probit)
    assert (fit.formula, fit.n) == ("dead ~ log(dose)", 7)
    assert_allclose(fit.table, np.c_[other.params, other.bse, other.tvalues, other.pvalues], rtol=1e-6)
    assert_allclose(fit.confint(0.9), other.conf_int(0.1), rtol=1e-7)
    assert fit.confint().attrs["method"] == "Wald"
    assert_allclose(fit.predict(data=ASSAY), [0, *other.fittedvalues], rtol=1e-7)
    assert_allclose(fit.residuals(), [0, *other.resid_deviance], rtol=1e-7)
    assert_allclose(fit.residuals("pearson"), [0, *other.resid_pearson], rtol=1e-7)
    assert_allclose(fit.residuals("response"), [0, *(TREATED.dead / 40 - other.fittedvalues)], rtol=1e-7)
    with pytest.raises(qr.ArgumentError, match="positive"):
        fit.predict({"dose": [-1]})
    with pytest.raises(qr.ArgumentError, match="once"):
        fit.predict(1, data=ASSAY)


def test_the_heterogeneity_factor_is_in_every_standard_error():
    fit, other = qr.quantal(data=ASSAY, heterogeneity=True, **LOG), peer()
    factor, t = other.pearson_chi2 / 4, stats.t.ppf(0.95, 4)
    (a, b), cov = other.params, factor * other.cov_params()
    se = np.sqrt(np.diag(cov))
    assert factor > 5
    assert_allclose(fit.confint(0.9), np.c_[other.params - t * se, other.params + t * se], rtol=1e-7)
    assert_allclose(fit.table["p_value"], 2 * stats.t.sf(np.abs(other.params / se), 4), rtol=1e-7)
    assert_allclose(fit.residuals("scaled")[1:], other.resid_pearson / np.sqrt(factor), rtol=1e-7)

    def delta_method(*gradient):
        return np.sqrt(np.array(gradient) @ cov @ gradient)

    p = special.expit(a + b * np.log(3))
    assert fit.probability(3, method="wald").se == pytest.approx(p * (1 - p) * delta_method(1, np.log(3)))
    assert fit.quantile(method="wald").se == pytest.approx(np.exp(-a / b) * delta_method(-1 / b, a / b**2))
    assert fit.scale_interval(method="wald").upper == pytest.approx(1 / b + t * se[1] / b**2)
    assert fit.test_slope().statistic == pytest.approx((other.null_deviance - other.deviance) / factor)
    assert fit.test_point(3, method="fieller").statistic == pytest.approx(
        ((a + b * np.log(3)) / delta_method(1, np.log(3))) ** 2
    )

    region = fit.joint_region(0.9, "wald")
    location, scale = region.boundary.to_numpy().T
    jacobian = np.array([[-1 / b, a / b**2], [0, -1 / b**2]])
    distance = np.c_[location + a / b, scale - 1 / b]
    quadratic_form = (distance @ np.linalg.inv(jacobian @ cov @ jacobian.T) * distance).sum(axis=1)
    assert_allclose(quadratic_form, 2 * stats.f.ppf(0.9, 2, 4), rtol=1e-6)
    assert region.contains(*([-a / b, 1 / b] + 0.99 * distance).T).all()
    assert not region.contains(*([-a / b, 1 / b] + 1.01 * distance).T).any()
    with pytest.raises(qr.NoEstimateError, match="no distribution"):
        fit.simulate()


def test_the_highest_finite_level_on_one_side_is_the_t_probability_of_the_slope():
    fit, other = qr.quantal(data=ASSAY, heterogeneity=True, **LOG), peer()
    t = other.tvalues[1] / np.sqrt(other.pearson_chi2 / 4)
    assert fit.highest_finite_level("fieller", "lower") == pytest.approx(stats.t.cdf(t, 4))


@pytest.mark.parametrize(("side", "sign"), [("lower", 1), ("upper", -1)])
def test_the_quantile_that_passes_a_specification_four_times_in_five(side, sign):
    other = peer()
    a, b = other.params
    gradient = np.array([-1 / b, a / b**2])
    margin = (stats.norm.ppf(0.9) + stats.norm.ppf(0.8)) * np.sqrt(gradient @ other.cov_params() @ gradient)
    answer = Answer(qr.quantal(data=ASSAY, **LOG), Question(0.5, 0.9, side, spec=5), "wald")
    assert quantile_that_passes(answer) == pytest.approx(5 * np.exp(sign * margin))


def test_plotted_proportions_are_corrected_by_abbotts_formula():
    sample = estimate_of(qr.quantal(data=WITH_DEATHS, natural_response=0.1, **LOG)).sample
    assert_allclose(heights(sample, 0.1), (WITH_DEATHS.dead - 4) / 36)


def test_residuals_and_draws_include_the_natural_response():
    fit = qr.quantal(data=WITH_DEATHS, natural_response="estimate", **LOG)
    assert_common_interface(fit)
    (a, b), c = fit.coef, fit.natural_response
    p = c + (1 - c) * np.append(0, special.expit(a + b * np.log(TREATED.dose)))
    assert_allclose(fit.residuals("response"), WITH_DEATHS.dead / 40 - p)
    assert (fit.residuals() ** 2).sum() == pytest.approx(fit.deviance)
    draws, variance = fit.simulate(4000), 40 * p * (1 - p)
    assert (np.abs(draws.mean(axis=1) - 40 * p) < 4 * np.sqrt(variance / 4000)).all()
    assert_allclose(draws.var(axis=1), variance, rtol=0.1)  # four standard errors


def test_separated_data_give_no_number():
    gap = {"dose": [0, 1, 2, 4], "dead": [0, 0, 0, 9], "n": 9}
    for fit in (acceptance(gap=True), qr.quantal(data=gap, **LOG)):
        for values in (fit.table, fit.confint(), fit.residuals(), fit.residuals("pearson"), fit.predict(fit.data)):
            assert np.isnan(np.asarray(values)).all()
        with pytest.raises(qr.NoEstimateError, match="no zone of mixed results"):
            fit.simulate()
