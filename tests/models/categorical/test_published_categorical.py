"""Chapter 4 of Myers, Montgomery, Vining and Robinson, from the tests of fit onwards."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import qrwidgets as qr
from helpers import assert_example
from qrwidgets.models.glm.goodness import cells

load = qr.datasets.load


def named(prefix, names, values):
    return {f"{prefix}.{name}": value for name, value in zip(names, values, strict=True)}


def chi(prefix, test):
    return {f"{prefix}.chisq": test.statistic, f"{prefix}.p": test.p_value}


def diagnostics(prefix, row):
    found = row.rename({"fitted": "probability", "studentized": "std_pearson"}).to_dict() | {
        "delta_beta": row.leverage * row.delta_chisq
    }
    return named(prefix, found, found.values())


@pytest.mark.example
@pytest.mark.parametrize("id", ["sec-4.2.4-deviance", "ex-4.8"])
def test_prison_sentences(id):
    data = load("prison_sentences").assign(y=lambda d: d.prison == "yes")
    terms = {"null": "1", "main_effects": "crime_type + prior_arrest", "saturated": "crime_type * prior_arrest"}
    fits = {name: qr.glm(f"y ~ {right}", data, "binomial", weights="count") for name, right in terms.items()}
    main, saturated = fits["main_effects"], fits["saturated"]
    found = chi("deviance", main.lack_of_fit()) | chi("pearson", main.lack_of_fit("pearson"))
    for name, fit in fits.items():  # SAS counts the 16 rows, not the 864 offenders, in Schwarz's criterion
        criteria = -2 * fit.loglik, fit.aic, -2 * fit.loglik + len(fit.coef) * np.log(fit.n)
        found |= named(name, ["minus_2_loglik", "aic", "sc"], criteria)
    for method in ("lr", "score"):
        found |= chi(method, main.test_against(method=method))
        found |= chi(f"saturated.{method}", saturated.test_against(method=method))
    totals = main.lack_of_fit().table.observed.groupby("outcome").sum()
    assert_example(
        id, found | {"g_squared": saturated.test_against(main).statistic, "total.yes": totals[1], "total.no": totals[0]}
    )


@pytest.mark.example("ex-4.9")
def test_aneurysms_from_the_printed_tables():
    def table(name):
        data = load(f"aneurysm_{name}")
        observed, expected = (data[[f"{k}_events", f"{k}_nonevents"]].to_numpy() for k in ("observed", "expected"))
        return cells(data.iloc[:, :1], [1, 0], observed, expected)

    hl, pr = table("hosmer_lemeshow"), table("pulkstenis_robinson")
    null = qr.glm("outcome ~ 1", hl.reset_index(), "binomial", weights="observed")
    found = named("null", ["minus_2_loglik", "aic"], [null.deviance, null.aic])
    found |= {"null.sc": null.deviance + np.log(hl.observed.sum()), "pairs": null.roc().pairs}
    found |= named("hosmer_lemeshow", ["chisq", "p"], [hl.pearson.sum(), stats.chi2.sf(hl.pearson.sum(), 8)])
    found |= named(
        "pulkstenis_robinson", ["chisq_p", "deviance_p"], stats.chi2.sf(pr[["pearson", "deviance"]].sum(), 8)
    )
    shown = ["male_lower_event", "female_lower_event", "female_lower_nonevent"]
    found |= named("pulkstenis_robinson.cell", [f"control_{name}" for name in shown], pr.deviance.iloc[[20, 16, 17]])
    assert_example("ex-4.9", found | {"pulkstenis_robinson.cells_below_5": (pr.expected < 5).sum()})


@pytest.mark.example("sec-4.2.6", "sec-4.2.7")
def test_challenger_diagnostics_and_classification():
    launches = load("challenger")
    fit = qr.glm("failure ~ temperature", launches, "binomial")
    table = fit.influence(pooled=True).rename(index=launches.temperature)
    found = {key: value for t in (53, 67, 70) for key, value in diagnostics(f"t{t}", table.loc[t]).items()}
    assert_example("sec-4.2.6", found | {"t53.raw_residual": fit.residuals("response").iloc[0]})

    at_half, kinds = fit.classify(), ["true_negative", "false_positive", "false_negative", "true_positive"]
    found = named("table", kinds, [getattr(at_half, kind) for kind in kinds])
    found |= {"sensitivity": at_half.sensitivity, "specificity": at_half.specificity}
    assert_example("sec-4.2.7", found | {"percent_correct": 100 * at_half.accuracy, "auc": fit.roc().auc})


@pytest.mark.example
@pytest.mark.parametrize(
    ("id", "term", "name"),
    [("sec-4.2.8", "concentration", "concentration"), ("sec-4.2.8-log", "log(concentration)", "log_concentration")],
)
def test_nicotine(id, term, name):
    flies = load("nicotine_toxicity")
    fit = qr.glm(f"killed ~ {term}", flies, "binomial", trials="exposed")
    found = named("odds_ratio", ["estimate", "lower", "upper"], fit.odds_ratios().iloc[0])
    for key, values in {"coef": fit.coef, "se": fit.se, "z": fit.table.z}.items():
        found |= named(key, ["intercept", name], values)
    found["loglik"] = fit.loglik - np.log(special.comb(flies.exposed, flies.killed)).sum()
    hl = fit.hosmer_lemeshow()
    found |= chi("lr", fit.test_against()) | chi("hosmer_lemeshow", hl) | {"hosmer_lemeshow.df": hl.df}
    found |= chi("deviance", fit.lack_of_fit()) | chi("pearson", fit.lack_of_fit("pearson"))
    for row in (1, 4, 7):
        found |= diagnostics(f"row{row}", fit.influence().iloc[row - 1])
        found[f"expected_killed.row{row}"] = hl.table.expected[row, 1]
    assert_example(id, found | dict.fromkeys(["ed50", "ed50_restated"], fit.effective_dose().estimate))


@pytest.mark.example("ex-4.10")
def test_invoice_preference():
    found = {}
    for name, right in {"full": "repeat_customer + account_size", "final": "account_size"}.items():
        fit = qr.multinomial(f"preference ~ {right}", load("invoice_preference"), "count", baseline="web")
        short = {"Intercept": "intercept", "repeat_customer[T.yes]": "repeat_yes", "account_size[T.small]": "small"}
        found |= categorical_values(name, fit, [f"{category}.{short[term]}" for category, term in fit.coef.index])
        for (category, _), row in fit.odds_ratios().iterrows():
            found |= named(f"{name}.odds_ratio.{category}", row.index, row)
    assert_example("ex-4.10", found)


def categorical_values(name, fit, labels):
    found = {f"{name}.loglik": fit.loglik} | chi(f"{name}.lr", fit.test_against())
    for key, column in {"coef": "estimate", "se": "se", "p": "p_value"}.items():
        found |= named(f"{name}.{key}", labels, fit.table[column])
    for kind in ("pearson", "deviance") if (name, type(fit)) != ("final", qr.MultinomialFit) else ():
        test = fit.lack_of_fit(kind)
        found |= named(f"{name}.gof", [kind, f"{kind}_p", "df"], [test.statistic, test.p_value, test.df])
    return found


@pytest.mark.example("ex-4.11")
def test_customer_satisfaction():
    order = ["neutral", "satisfied", "very_satisfied"]
    data, found = load("customer_satisfaction").query("satisfaction in @order"), {}
    for name, right in {"full": "repeat_customer + order_size", "final": "repeat_customer"}.items():
        fit = qr.ordinal(f"satisfaction ~ {right}", data, "count", order, sign="plus", information="expected")
        found |= categorical_values(name, fit, ["cut1", "cut2", "repeat_yes", "small"][: len(fit.coef)])
    found |= named("final.odds_ratio", ["estimate", "lower", "upper"], fit.odds_ratios().iloc[0])
    for who, row in zip(["repeat", "new"], fit.predict({"repeat_customer": ["yes", "no"]}).to_numpy(), strict=True):
        found |= named(f"final.probability.{who}", order, row)
    assert_example("ex-4.11", found)


@pytest.mark.example("ex-4.12")
def test_aircraft_damage():
    def read(name):
        data = load(name).rename(columns={"damage_locations": "y", "bomb_load": "x2", "crew_experience": "x3"})
        return data.assign(x1=data.aircraft.map({"skyhawk": 0, "intruder": 1}))

    def fit(right, data):
        return qr.glm(f"y ~ {right}", data, "poisson")

    used, names = read("aircraft_damage_as_analyzed"), ["intercept", "x1", "x2", "x3"]
    full, printed = fit("x1 + x2 + x3", used), fit("x1 + x2 + x3", read("aircraft_damage"))
    effects, whole = full.anova(type=3), full.test_against()
    found = {"n": full.n, "lr.chisq": whole.statistic, "table_4_33.deviance": printed.deviance}
    found |= named("coef", names, full.coef) | named("se", names, full.se)
    found |= named(
        "effect_lr", names, [full.test_against(fit("0 + x1 + x2 + x3", used)).statistic, *effects.chi_square]
    )
    found |= named("effect_p", names[1:], effects.p_value) | named("table_4_33.coef", names, printed.coef)
    found |= named("neg_loglik", ["full", "null"], [-full.loglik, whole.statistic / 2 - full.loglik])
    found |= chi("deviance", full.lack_of_fit()) | chi("pearson", full.lack_of_fit("pearson"))
    # The book's subsets each drop their own incomplete rows, which `subsets` never does.
    models = ["x1_x2", "x1_x3", "x2_x3", "x1", "x2", "x3"]
    deviance = {name: fit(name.replace("_", "+"), used).deviance for name in models}
    found |= named("subset_deviance", models, deviance.values())
    found["subset_difference.x2"] = deviance["x2"] - full.deviance
    found["subset_p.x1"] = stats.chi2.sf(deviance["x1"] - full.deviance, 2)
    assert_example("ex-4.12", found | {"x1_given_x2.p": fit("x1 + x2", used).subsets().p_value["x2"]})

    assert_allclose(printed.subsets().loc["x2", ["deviance", "df", "p_value"]], [29.2059, 2, 0.1966], atol=1e-4)
    with pytest.raises(qr.DataError, match="28 and 30 rows"):
        full.test_against(fit("x2", used))


@pytest.mark.example("ex-4.13")
def test_mine_fractures():
    mines = load("mine_fractures").set_axis(["y", "x1", "x2", "x3", "x4"], axis=1)
    full, chosen = (qr.glm(f"y ~ {right}", mines, "poisson") for right in ("x2 + x4 + x1 + x3", "x1 + x2 + x4"))
    subsets, steps = full.subsets().drop("1"), full.anova()
    found = named("subset_deviance", ["_".join(sorted(name.split(" + "))) for name in subsets.index], subsets.deviance)
    found |= named("partial_deviance", ["x4_given_x2", "x1_given_x2_x4", "x3_given_rest"], steps.chi_square.iloc[1:])
    table = chosen.table
    for key, values in {"coef": table.estimate, "se": table.se, "wald_chisq": table.z**2, "p": table.p_value}.items():
        found |= named(key, ["intercept", "x1", "x2", "x4"], values)
    found["partial_deviance.x1_given_x2_x4_p"] = steps.p_value["x1"]
    found["percent_drop_per_10_years"] = 100 * (1 - chosen.rate_ratios(per=10).estimate["x4"])
    assert_example("ex-4.13", found | {"deviance_per_df": chosen.deviance / chosen.df_residual})


@pytest.mark.example("ex-4.14")
def test_grain_beetles():
    plain, scaled = (
        qr.glm("affected ~ log(concentration)", load("grain_beetles"), "binomial", trials="exposed", dispersion=how)
        for how in (None, "deviance")
    )
    names, test = ["intercept", "log_concentration"], scaled.test_against()
    parts = plain.null_deviance, plain.deviance, plain.test_against().statistic
    found = named("deviance", ["null", "residual", "explained"], parts) | named("coef", names, plain.coef)
    found |= named("se", names, plain.se) | named("adjusted_se", names, scaled.se)
    found |= {"df.residual": plain.df_residual, "dispersion": scaled.dispersion, "f_wald": scaled.table.t.iloc[1] ** 2}
    found |= {"f_deviance": test.statistic, "f_deviance.p": test.p_value}
    assert_example("ex-4.14", found | {"se_multiplier": scaled.se.iloc[1] / plain.se.iloc[1]})
