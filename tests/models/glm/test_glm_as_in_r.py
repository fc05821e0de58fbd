"""R's own data sets, with models typed as textbooks type them, against R's glm. from_r/glm.R made the values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qrwidgets as qr
from helpers import assert_reruns

R = json.loads((Path(__file__).parents[1] / "from_r" / "glm.json").read_text())
DATA = {name: pd.DataFrame(columns) for name, columns in R["data"].items()}


def fitted(case, **more):
    arguments = R["ml"][case]["arguments"]
    return qr.glm(**arguments | {"data": DATA[arguments["data"]]} | more)


@pytest.mark.parametrize("case", R["ml"])
def test_a_textbook_model_gives_rs_numbers(case):
    fit, theirs = fitted(case), R["ml"][case]
    ours = {
        "coef": fit.coef,
        "se": fit.se,
        "p": fit.table.p_value.dropna(),
        "deviance": fit.deviance,
        "null_deviance": fit.null_deviance,
        "df": fit.df_residual,
        "dispersion": fit.dispersion,
        "aic": fit.aic,
        "anova": fit.anova().p_value,
        "leverage": fit.influence().leverage[:5],
        "predicted": fit.predict(DATA[theirs["arguments"]["data"]].iloc[[1, 8, 14]]),
    }
    for name, value in ours.items():  # R's last weights are one step old, which tiny p-values magnify
        rtol = 1e-4 if name in ("p", "anova") else 1e-6
        assert_allclose(value, np.array(theirs[name], dtype=float), rtol=rtol, err_msg=name)
    assert np.isnan(fit.loglik) == theirs["arguments"]["family"].startswith("quasi")
    assert_reruns(fit)


def test_an_empty_cell_passes_through_every_method():
    fit, data = fitted("empty_cell", family="poisson"), DATA["warpbreaks"]
    cells = qr.glm("breaks ~ cell", data.assign(cell=data.wool + data.tension), "poisson")
    for table in fit.confint(), fit.rate_ratios():
        assert table.index[table.isna().any(axis=1)].tolist() == ["wool[T.B]:tension[T.M]"]
    assert_allclose(fit.confint().iloc[0], cells.confint().iloc[0])
    assert_allclose(fit.residuals("quantile", seed=3), cells.residuals("quantile", seed=3), atol=1e-7)
    assert_allclose([fit.aic, fit.test_against().statistic], [cells.aic, cells.test_against().statistic])
    assert fit.subsets().df.tolist() == [4, 2, 3, 1, 0]
    with pytest.warns(UserWarning, match="wool = B, tension = M"):
        means = fit.mean_interval({"wool": ["B", "A"], "tension": ["M", "M"]})
    assert means.iloc[0].isna().all()
    assert_allclose(means.iloc[1], cells.mean_interval({"cell": "AM"}).iloc[0])


def test_a_subset_gets_back_a_column_that_was_aliased():
    data = DATA["trees"].assign(Sum=lambda d: d.Girth + d.Height)
    table = qr.glm("Volume ~ Girth + Height + Sum", data, "Gamma", "log").subsets()
    assert_allclose(table.deviance["Sum"], qr.glm("Volume ~ Sum", data, "Gamma", "log").deviance)
    assert table.df["Girth + Sum"] == 0


def test_an_effective_dose_needs_a_curve_that_can_be_estimated():
    data = {"x": [1, 2, 3, 4, 2, 2], "g": list("aaaabb"), "y": [1, 3, 6, 9, 4, 5]}
    fit = qr.glm("y ~ g * x", data, "binomial", trials=10)
    alone = qr.glm("y ~ x", pd.DataFrame(data)[:4], "binomial", trials=10)
    assert_allclose(fit.effective_dose(at={"g": "a"}).to_frame(), alone.effective_dose().to_frame())
    with pytest.raises(qr.NoEstimateError, match="at g = b needs a coefficient"):
        fit.effective_dose(at={"g": "b"})


def test_an_offset_term_reaches_the_effective_dose_and_stops_the_link_profile():
    data = DATA["menarche"].assign(t=np.linspace(1, 2, 25), log_t=lambda d: np.log(d.t))
    term = qr.glm("cbind(Menarche, Total - Menarche) ~ Age + offset(log(t))", data, "binomial")
    column = qr.glm("Menarche ~ Age", data, "binomial", trials="Total", offset="log_t")
    dose = term.effective_dose(at={"t": 3})
    assert_allclose(term.predict({"Age": dose.estimate, "t": 3}), 0.5)
    assert_allclose(dose.to_frame(), column.effective_dose(at={"log_t": np.log(3)}).to_frame())
    with pytest.raises(qr.ArgumentError, match=r"Give a value of \['t'\]"):
        term.effective_dose()
    with pytest.raises(qr.ArgumentError, match="An offset means something else"):
        fitted("offset_term").link_profile()


def test_only_a_quasi_family_takes_a_proportion_of_nothing():
    with pytest.raises(qr.DataError, match=r'trials="column".*family="quasibinomial"'):
        fitted("fractions", family="binomial")
    with pytest.raises(qr.DataError, match="no whole number of events"):
        fitted("fractions").roc()
    with pytest.raises(qr.DataError, match=r"row 1, 'y' has 3\.5, which is not from 0 to its trials"):
        qr.glm("y ~ x", {"x": [1, 2, 3], "y": [1.5, 3.5, 2]}, "quasibinomial", trials=3)


@pytest.mark.parametrize("case", ["labels", "fractions"])
def test_the_explorer_offers_what_its_code_can_rerun(case):
    explorer = qr.explore(fitted(case))
    families = [name for _, name in explorer.controls["family"].options]
    assert "binomial" in families and (len(families) == 1) == (case == "labels")
    explorer.set(link="probit")
    assert assert_reruns(explorer.result).link == "probit"


@pytest.mark.parametrize(("smaller", "which", "df"), [("Eth + Sex + Age", 0, 1), ("Eth", 1, 5)])
def test_a_negative_binomial_against_a_poisson_has_rs_likelihoods(smaller, which, df):
    larger = qr.glm("Days ~ Eth + Sex + Age", DATA["quine"], "negative.binomial")
    test, theirs = larger.test_against(qr.glm(f"Days ~ {smaller}", DATA["quine"], "poisson")), R["negative_binomial"]
    assert_allclose([test.statistic, test.df], [2 * (theirs["loglik"] - theirs["poisson"][which]), df])
    assert "boundary" in test.notes[0] and "Poisson" in test.hypothesis


def test_the_boundary_takes_the_even_mixture():
    def against(y, smaller):
        data = {"x": range(len(y)), "y": y}
        return qr.glm("y ~ x", data, "negative_binomial").test_against(qr.glm(smaller, data, "poisson"))

    spread, tight = [0, 5, 1, 8, 2, 3, 11, 4], [3, 4, 3, 5, 4, 5, 6, 5]
    test = against(spread, "y ~ x")
    assert test.statistic > 1 and test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    for y in spread, tight:
        test = against(y, "y ~ 1")
        assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, [1, 2]).mean())
    test = against(tight, "y ~ x")
    assert (test.statistic, test.p_value) == (0, 1)


@pytest.mark.parametrize(
    ("larger", "smaller", "message"),
    [
        ({"family": "poisson"}, {"family": "negative_binomial"}, "Poisson model is the smaller"),
        ({"theta": 2}, {}, "fixed theta"),
        ({}, {"family": "quasipoisson"}, "quasi-likelihood"),
        ({}, {"link": "sqrt"}, "same link"),
        ({}, {"method": "firth"}, "Firth"),
        ({}, {"formula": "Days ~ Sex"}, "not nested"),
    ],
)
def test_other_pairs_of_count_models_are_refused(larger, smaller, message):
    common = {"formula": "Days ~ Eth", "data": DATA["quine"], "family": "poisson"}
    with pytest.raises(qr.Error, match=message):
        qr.glm(**common | {"family": "negative_binomial"} | larger).test_against(qr.glm(**common | smaller))


def test_limits_say_that_they_use_z_where_tests_use_t():
    gamma, quasi = fitted("gamma"), fitted("quasibinomial")
    for ask in gamma.confint, gamma.rate_ratios, gamma.mean_interval, quasi.odds_ratios:
        table = ask()
        for shown in repr(table), str(table), table._repr_html_():
            assert "use z" in shown and "use_t=True" in shown
        assert isinstance(table, pd.DataFrame) and table.attrs["level"] == 0.95 and table.columns[-1] == "upper"
        assert "use_t" not in repr(ask(use_t=True))
    assert "t on 28 degrees" in repr(gamma.confint())
    assert type(fitted("cbind").confint()) is pd.DataFrame


def test_rs_names_of_tests():
    fit = fitted("gamma")
    for theirs, ours in ("LRT", "lr"), ("F", "lr"), ("Rao", "score"), ("Wald", "wald"):
        assert fit.anova(method=theirs).equals(fit.anova(method=ours))
    with pytest.raises(qr.ArgumentError, match="method='F' is not known"):
        fitted("cbind").anova(method="F")


def test_frequencies_of_counts_are_not_simulated_as_averages():
    kicks = qr.glm("k ~ 1", {"k": [0, 1, 2, 3, 4], "n": [109, 65, 22, 3, 1]}, "poisson", weights="n")
    with pytest.raises(qr.NoEstimateError, match="repeat the rows"):
        kicks.simulate()
