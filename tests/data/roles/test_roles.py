"""Which column is which. Every table is constructed; " / " stands for a line break."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import qrwidgets as qr
from qrwidgets.data.roles.reading import NUMBER, Question

DOSE, DEAD, N = [1, 2, 4, 8], [2, 6, 11, 18], [20, 20, 20, 20]
ASSAY = [DOSE, DEAD, N]
VELOCITY, RESULT = [700, 712, 715, 720, 731], [0, 1, 0, 1, 1]
SHOTS = [VELOCITY, RESULT, [1] * 5]


def table(text):
    return qr.read_table(text.replace(" / ", "\n"))


def of(heading, *columns):
    return table(" / ".join([heading, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]))


def rows(data, **options):
    """The stimuli, responses and trials that are read."""
    used = qr.quantal(data=data, **options).data.to_numpy().T.tolist()
    return used if len(used) == 3 else [*used, [1] * len(used[0])]


def asked(data, **options):
    with pytest.raises(Question) as raised:
        qr.quantal(data=data, **options)
    return raised.value


def written(pattern, values):
    return [pattern.format(value) for value in values]


ALIVE, PERCENT = [18, 14, 9, 2], [10, 30, 55, 90]


@pytest.mark.parametrize(
    ("text", "log", "v50"),
    [
        ("temp,dead,alive / 30,1,11 / 32,3,9 / 34,7,5 / 36,10,2 / 38,12,0", False, 33.4773),
        ("dose,affected,unaffected / 1,1,29 / 2,4,26 / 4,9,21 / 8,14,16", True, 8.21082),
        ("dose,n,% mortality / 1,200,10 / 2,200,30 / 4,200,55 / 8,200,90", True, 3.17930),
        ("dose,n,dead / Control,20,0 / 1,20,2 / 2,20,6 / 4,20,11 / 8,20,18", True, 3.17930),
        (
            "conc,pH,n,dead / 0.5%,7.1,20,1 / 1%,7.0,20,4 / 2%,7.1,20,9 / 4%,7.1,20,13 / 8%,7.2,20,18 / 16%,7.3,20,19",
            True,
            2.44082,
        ),
    ],
)
def test_the_right_median(text, log, v50):
    assert qr.quantal(data=table(text), log_stimulus=log).v50 == pytest.approx(v50, rel=2e-6)


@pytest.mark.parametrize(
    "pair",
    [
        "dead,alive", "affected,unaffected", "fires,misfires", "Fire,No fire", "positive,negative", "hits,misses",
        "responders,non-responders", "No. dead,No. alive", "germinated,not germinated", "Go,No-Go", "yes,no", "Y,N",
        "detected,undetected", "CP,PP", "n_dead,n_alive", "DeadCount,LiveCount", "broken,intact", "+,-",
        "dead,xyz", "responses,no responses", "failures,survivors", "ndead,nalive",
    ],
)  # fmt: skip
def test_two_outcome_counts_in_either_order(pair):
    yes, no = pair.split(",")
    assert rows(of(f"dose,{yes},{no}", DOSE, DEAD, ALIVE)) == ASSAY
    assert rows(of(f"{no},{yes},dose", ALIVE, DEAD, DOSE)) == ASSAY


@pytest.mark.parametrize(
    "trials",
    ["n", "N", "total", "No. tested", "number exposed", "larvae", "sample size", "n per dose", "# treated", "number"],
)
def test_names_of_the_number_tested(trials):
    assert rows(of(f"dose,{trials},dead", DOSE, N, DEAD)) == ASSAY


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("dose,n,% mortality", [DOSE, N, PERCENT]),
        ("dose,n,Mortality (%)", [DOSE, N, PERCENT]),
        ("dose,n,pct_dead", [DOSE, N, PERCENT]),
        ("dose,n,mortality", [DOSE, N, PERCENT]),
        ("dose,n,dead", [DOSE, N, written("{}%", PERCENT)]),
        ("dose,n,proportion dead", [DOSE, N, np.divide(DEAD, 20)]),
        ("dose,n,% dead", [DOSE, N, np.divide(DEAD, 20)]),
        ("dose,n,p", [DOSE, N, np.divide(DEAD, 20)]),
        ("dose,n,dead,% dead,fitted %", [DOSE, N, DEAD, PERCENT, [9, 31, 58, 88]]),
        ("dose,dead,alive,total", [DOSE, DEAD, ALIVE, N]),
        ("dose,dead,foo,%", [DOSE, DEAD, N, PERCENT]),
        ("dose,dead/total", [DOSE, written("{}/20", DEAD)]),
        ("dose,anything", [DOSE, written("{} of 20", DEAD)]),
        ("dose,dead/alive", [DOSE, [f"{a}/{b}" for a, b in zip(DEAD, ALIVE, strict=True)]]),
        ("dose,alive/dead", [DOSE, [f"{b}/{a}" for a, b in zip(DEAD, ALIVE, strict=True)]]),
        ("dose,n,dead", [DOSE, N, [f"{a} ({b}%)" for a, b in zip(DEAD, PERCENT, strict=True)]]),
        ("dose,n,dead,hours,tank", [DOSE, N, DEAD, [48] * 4, [4, 9, 2, 7]]),
        ("dose,nominal dose,n,dead", [DOSE, [1, 3, 5, 9], N, DEAD]),
        ("dose,hours,n,dead", [[5] * 4, DOSE, N, DEAD]),
        ("group,x,n,r", [[1, 2, 3, 4], DOSE, N, DEAD]),
        ("treatment,n,dead", [written("{} mg/L", DOSE), N, DEAD]),
        ("dose,Rxn,No Rxn", [DOSE, DEAD, ALIVE]),
        ("dose,a/b", [DOSE, [f"{a}/{b}" for a, b in zip(DEAD, ALIVE, strict=True)]]),
        ("浓度,供试虫数,死亡数,死亡率(%)", [DOSE, N, DEAD, PERCENT]),
        ("cp/mL,detected/tested,mean Ct,SD", [DOSE, written("{}/20", DEAD), [36, 35, 34.5, 33], [1, 0.7, 0.4, 0.2]]),
        ("dose,infected,uninfected,cum. infected", [DOSE, DEAD, ALIVE, np.cumsum(DEAD)]),
        ("dose,n,dead,wet", [DOSE, N, DEAD, "ynyn"]),
    ],
)
def test_layouts_of_one_assay(heading, columns):
    assert rows(of(heading, *columns)) == ASSAY


def test_a_total_is_found_by_its_sum():
    data = of("dose,dead,foo,bar", DOSE, DEAD, [18, 15, 9, 4], [20, 21, 20, 22])
    assert rows(data) == [DOSE, DEAD, [20, 21, 20, 22]]


def labelled(yes, no):
    return [yes if y else no for y in RESULT]


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("v,hit,remark", [VELOCITY, RESULT, "abcde"]),
        ("Shot No.,v,foo", [range(1, 6), VELOCITY, RESULT]),
        ("n,velocity,result", [range(1, 6), VELOCITY, RESULT]),
        ("Velocity (m/s),mass,hit", [VELOCITY, [2.5, 3, 2, 4, 5], RESULT]),
        ("velocity,residual velocity,result", [VELOCITY, [0, 90, 0, 120, 200], RESULT]),
        ("velocity,damage,valid", [VELOCITY, labelled("perf", "stop"), "YYYYY"]),
        ("v,lot,r", [VELOCITY, "ABABA", labelled("CP", "PP")]),
        ("velocity,CP,PP", [VELOCITY, labelled("X", ""), labelled("", "x")]),
        ("velocity,Go,No go", [VELOCITY, labelled("✓", "-"), labelled("-", "✓")]),
        ("velocity,CP,PP", [VELOCITY, labelled(1, ""), labelled("", 1)]),
        ("velocity,result,y", [VELOCITY, labelled("CP", "PP"), RESULT]),
        ("velocity,result,penetration depth", [VELOCITY, labelled("CP", "PP"), [3, 9, 4, 9, 9]]),
        ("Stress,Cycles N,Comment", [VELOCITY, [9000, 31, 9000, 25, 17], labelled("Failure", "RunOut")]),
        ("velocity,result", [written("{} m/s", VELOCITY), RESULT]),
    ],
)
def test_layouts_of_single_shots(heading, columns):
    assert rows(of(heading, *columns)) == SHOTS


@pytest.mark.parametrize(
    ("heading", "columns", "doubt", "right"),
    [
        ("dose,foo,bar", [DOSE, DEAD, ALIVE], "'foo' or 'bar'", ASSAY),
        ("dose,passed,failed", [DOSE, ALIVE, DEAD], "'passed' or 'failed'", ASSAY),
        ("dose,bugs,dead", [DOSE, N, DEAD], "number tested", ASSAY),
        ("dose,hours,dead", [DOSE, [48] * 4, DEAD], "number tested", ASSAY),
        ("dose,tanks,fish per tank,dead", [DOSE, [2] * 4, [10] * 4, DEAD], "number tested", ASSAY),
        ("dose,% mortality", [DOSE, PERCENT], "number tested", ASSAY),
        ("dose,a/b", [DOSE, ["2/18", "6/14", "9/11", "10/10"]], "more than one way", [DOSE, [2, 6, 9, 10], N]),
        ("temp,cut,brown,green", [DOSE, N, DEAD, ALIVE], "'brown' or 'green'", ASSAY),
        ("velocity,hit,burn", [VELOCITY, RESULT, "NNNYY"], "response could be", SHOTS),
        ("ET sevo,next conc,y", [VELOCITY, [*VELOCITY[1:], 705], RESULT], "stimulus could be", SHOTS),
        ("Ht,Sound (dB),E/N", [VELOCITY, [95, 117, 96, 120, 118], labelled("E", "N")], "could be", SHOTS),
        ("a,b,c", [DOSE, N, DEAD], "stimulus could be", ASSAY),
        ("dose,n,dead", [DOSE, N, PERCENT], "not counts", ASSAY),
        ("dose,n,mortality", [DOSE, [200] * 4, PERCENT], "more than one way", [DOSE, [20, 60, 110, 180], [200] * 4]),
        ("dose,n,dead,moribund", [DOSE, N, DEAD, [1, 1, 2, 0]], "'dead' or 'moribund'", ASSAY),
        ("dose,n,dead 24h,dead 48h", [DOSE, N, [1, 2, 5, 9], DEAD], "'dead 24h' or 'dead 48h'", ASSAY),
        ("dose,n,24h,48h", [DOSE, N, [1, 2, 5, 9], DEAD], "'24h' or '48h'", ASSAY),
        ("dose,n,dead,alive", [DOSE, [25] * 4, DEAD, ALIVE], "number tested", ASSAY),
        ("dose,log dose,n,dead", [DOSE, [0, 0.3, 0.6, 0.9], N, DEAD], "'dose' or 'log dose'", ASSAY),
        ("v,mass,hit", [VELOCITY, [2.5, 3, 2, 4, 5], RESULT], "stimulus could be", SHOTS),
        ("velocity,foo,bar", [VELOCITY, labelled("holed", "held"), "YNYYY"], "'foo' or 'bar'", SHOTS),
        ("velocity,result", [VELOCITY, labelled("fail", "pass")], "either may be", SHOTS),
        ("velocity,result", [VELOCITY, labelled("X", "O")], "either may be", SHOTS),
        ("velocity,result", [VELOCITY, labelled(2, 1)], "not 0 or 1", SHOTS),
        ("velocity,valid", [VELOCITY, labelled("Y", "N")], "do not show their roles", SHOTS),
        ("lot,result", [VELOCITY, RESULT], "do not show their roles", SHOTS),
    ],
)
def test_a_doubt_is_asked_and_each_reading_settles_it(heading, columns, doubt, right):
    data = of(heading, *columns)
    question, answers = asked(data), []
    assert doubt in question.doubt
    for reading in question.readings:
        assert repr(reading.stimulus) in str(question)
        try:
            answers.append(
                rows(data, **(reading._replace(trials=20) if reading.trials is NUMBER else reading).arguments())
            )
        except qr.DataError as error:
            assert not isinstance(error, Question)
    assert right in answers


def test_each_of_several_responses_is_offered_with_its_own_trials():
    question = asked(of("dose,male dead,male n,female dead,female n", DOSE, DEAD, N, [1, 3, 9, 12], [21] * 4))
    assert {reading[1:3] for reading in question.readings} == {("male dead", "male n"), ("female dead", "female n")}


def test_an_unused_column_may_hold_anything():
    data = {"dose": DOSE, "n": N, "dead": DEAD, "extra": [[1], {}, None, 2j], "on": pd.date_range("2020", periods=4)}
    assert rows(data) == ASSAY and qr.quantal("dead ~ dose", data, trials="n").warnings == ()


def test_too_many_responses_name_the_column_of_trials():
    with pytest.raises(qr.DataError, match=r"has 21, which is more than its trials in 'No. tested'.$"):
        rows(of("dose,No. tested,dead", DOSE, N, [2, 6, 11, 21]))


def test_a_column_named_as_something_else_is_not_offered_as_the_trials():
    (reading,) = asked(of("dose,hours,dead", DOSE, [48] * 4, DEAD)).readings
    assert reading.trials is NUMBER


def test_a_formula_uses_no_column_that_it_does_not_name():
    data = of("dose,dead,alive", DOSE, DEAD, ALIVE)
    with pytest.raises(qr.DataError, match=r"(?s)not 0 or 1.*non_responses='alive'"):
        qr.quantal("dead ~ dose", data)
    assert rows(data, formula="dead ~ dose", non_responses="alive") == ASSAY
    fit = qr.quantal("dead ~ dose", of("dose,n,dead", DOSE, N, [0, 1, 0, 1]))
    assert "'n' seems to give the number tested" in fit.warnings[0]


@pytest.mark.parametrize("label", [lambda y: ("alive", "dead")[y], int])
def test_a_tally_is_asked_about_and_read(label):
    data = pd.DataFrame({"dose": DOSE * 2, "outcome": [label(1)] * 4 + [label(0)] * 4, "count": DEAD + ALIVE})
    reading = asked(data).readings[0]
    assert rows(data, **reading.arguments()) == ASSAY


REPLICATES = [[10, 20, 40, 80], [1, 3, 6, 9], [0, 4, 7, 10], [2, 2, 5, 9]]


@pytest.mark.parametrize(
    "names", ["rep1,rep2,rep3", "Rep A,Rep B,Rep C", "dead1,dead2,dead3", "R1,R2,R3", "tank 1,tank 2,tank 3"]
)
def test_replicates_across_columns(names):
    fit = qr.quantal(data=of(f"dose,{names}", *REPLICATES), trials=10, log_stimulus=True)
    assert (fit.v50, len(fit.data)) == (pytest.approx(29.7488, rel=2e-6), 12)
    totals = np.sum(REPLICATES[1:], axis=0)
    for more, columns in [("n", [[10] * 4]), ("n,total,mean", [[10] * 4, totals, totals / 3])]:
        assert qr.quantal(data=of(f"dose,{names},{more}", *REPLICATES, *columns), log_stimulus=True).v50 == fit.v50


def test_replicates_with_their_own_trials_or_one_total():
    x, first, second, _ = REPLICATES
    both = [np.repeat(x, 2).tolist(), np.ravel([first, second], "F").tolist(), [10, 12] * 4]
    assert rows(of("dose,dead1,n1,dead2,n2", x, first, [10] * 4, second, [12] * 4)) == both
    alive = np.subtract(10, first), np.subtract(12, second)
    assert rows(of("dose,dead 1,alive 1,dead 2,alive 2", x, first, alive[0], second, alive[1])) == both
    data = of("dose,rep1,rep2,n", x, first, second, [20] * 4)
    each, together = asked(data).readings
    assert rows(data, **each.arguments())[2] == [20] * 8
    assert rows(data, **together.arguments()) == [x, [1, 7, 13, 19], [20] * 4]


def test_a_grid_of_labels_is_offered_first_as_replicates():
    data = table("weight,A,B,C,D / 180,,X,,X / 165,X,O,, / 150,O,,O,")
    first, second = asked(data).readings[:2]
    read = rows(data, **(first if first.event == "X" else second).arguments())
    assert read[:2] == [[180, 180, 165, 165, 150, 150], [1, 1, 1, 0, 0, 0]]


def test_a_long_list_of_readings_is_cut_with_the_likeliest_first():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.integers(1, 30, (8, 30))).add_prefix("foo_")
    data = data.assign(dose=2.0 ** np.arange(8), bar=[1, 3, 6, 12, 19, 24, 28, 29], baz=30)
    question = asked(data[["dose", "bar", "baz", *data.columns[:30]]])
    assert question.readings[0][:3] == ("dose", "bar", "baz") and "likeliest 8" in question.doubt


def test_survivors_stay_the_response_until_a_natural_response_needs_deaths():
    assert qr.quantal(data=of("dose,n,survived", DOSE, N, ALIVE)).direction == "falling"
    data = of("dose,n,survived", [0, *DOSE], [20] * 5, [19, *ALIVE])
    assert rows(data, non_responses="survived") == [[0, *DOSE], [1, *DEAD], [20] * 5]
    with pytest.raises(qr.DataError, match="natural_response"):
        qr.quantal(data=data, log_stimulus=True)
    options = {"log_stimulus": True, "natural_response": "estimate"}
    fit = qr.quantal(data=data, **options)
    assert fit.v50 == qr.quantal(data=of("dose,n,dead", [0, *DOSE], [20] * 5, [1, *DEAD]), **options).v50
    assert fit.data.columns[1] == "not survived"


def test_survivors_over_time_take_their_trials_from_time_zero():
    start = [20, 21, 20, 19]
    data = of("conc,day,alive", DOSE * 3, np.repeat([0, 1, 2], 4), [*start, 20, 18, 15, 9, *ALIVE])
    assert rows(data, where={"day": 2}) == [DOSE, ALIVE, start]


@pytest.mark.parametrize(
    ("cells", "values", "label"),
    [
        (["1:8", "1:4", "1:2", "neat"], [1 / 8, 1 / 4, 1 / 2, 1], "dose"),
        (["1/1000", "1/100", "1/10", "1"], [0.001, 0.01, 0.1, 1], "dose"),
        (["10^-3", "10^-2", "10⁻¹", "10^0"], [0.001, 0.01, 0.1, 1], "dose"),
        (["5x10^2", "1 × 10³", "2x10^3", "4e3"], [500, 1000, 2000, 4000], "dose"),
        (["0", "0,5 µg/L", "1 ug/l", "2,5µg/L"], [0, 0.5, 1, 2.5], "dose (µg/L)"),
        (["20-25", "25-30", "30 to 35", "35–40"], [22.5, 27.5, 32.5, 37.5], "dose"),
        (["$5", "$7.50", "$10", "$20"], [5, 7.5, 10, 20], "dose ($)"),
        (["1/2 in", "3/4 in", "1 in", "1 1/2 in"], [0.5, 0.75, 1, 1.5], "dose (in)"),
        *(([word, "1", "2", "4"], [0, 1, 2, 4], "dose") for word in ("Control", "none", "untreated", "0 (control)")),
    ],
)
def test_stimuli_as_they_are_typed(cells, values, label):
    lines = [f"{cell};20;{dead}" for cell, dead in zip(cells, DEAD, strict=True)]
    fit = qr.quantal(data=qr.read_table("\n".join(["dose;n;dead", *lines])))
    assert fit.data.dose.tolist() == values
    assert qr.plots.curve(fit).get_xlabel() == label


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["500 µg", "1 mg", "2 mg", "4 mg"], "'500 µg', but the other cells are in mg"),
        (["500 µg", 1, 2, 4], "'500 µg', but the other cells have no unit"),
        (["<0.5", 1, 2, 4], "'<0.5'"),
        (["0.5-1", 1, 2, 4], "'0.5-1'"),
        (["10-1", "10-2", "10-3", "10-4"], "'10-1'"),
        (["1:2", "1:4", "1:8", 16], "16"),
        (["1,250 mg", "2 mg", "3 mg", "4 mg"], "1250 or 1.25"),
    ],
)
def test_stimuli_that_may_mean_something_else_are_refused(cells, message):
    with pytest.raises(qr.DataError, match=message):
        qr.quantal(data={"dose": cells, "n": N, "dead": DEAD})


def test_a_control_is_not_zero_on_a_logarithm_and_none_is_no_velocity():
    fit = qr.quantal(data=of("log dose,n,dead", ["Control", *DOSE], [20] * 5, [3, *DEAD]))
    assert fit.data["log dose"].tolist() == DOSE and "control in row 2" in fit.warnings[0]
    assert rows(of("dose,n,dead", [*DOSE, "Positive control"], [20] * 5, [*DEAD, 20])) == ASSAY
    assert rows(of("velocity,result", ["none", *VELOCITY], [1, *RESULT])) == SHOTS


@pytest.mark.parametrize("word", ["No test", "NO-TEST", "void", "invalid (yaw)", "NT", "not tested"])
@pytest.mark.parametrize("results", [RESULT, labelled("CP", "PP")])
def test_a_row_that_is_no_test_is_set_aside_and_listed(word, results):
    data = of("velocity,result", [*VELOCITY, "?"], [*results, word])
    assert rows(data) == SHOTS
    assert "1 row dropped for being marked as no test: row 7 of the pasted text." in qr.quantal(data=data).notes


def test_columns_that_contradict_the_reading_draw_a_warning():
    data = of("velocity,result,valid", [*VELOCITY, 705], [*RESULT, 1], "YYYYYN")
    warning = qr.quantal(data=data).warnings[0]
    assert "row 7" in warning and rows(data, **warning.remedy) == SHOTS
    remarked = of("velocity,result,remarks", VELOCITY, RESULT, ["", "", "edge hit - invalid", "", ""])
    assert "row 4 of the pasted text has 'edge hit - invalid'" in qr.quantal(data=remarked).warnings[0]
    slip = qr.quantal(data=of("dose,dead,alive,total", DOSE, [12, 6, 11, 18], ALIVE, N))
    assert "row 2 of the pasted text has 12 and 18 of 20" in slip.warnings[0]


def test_percentages_that_are_no_whole_counts_draw_a_warning():
    fit = qr.quantal("y ~ x", {"x": DOSE, "y": [7.9, 28.4, 54, 89.5]}, trials=20, response_as="percent")
    assert fit.data.y.tolist() == DEAD and "gives 1.58 of 20" in fit.warnings[0]


def test_counts_from_percentages_are_not_read_as_percentages_again():
    fit = qr.quantal(data=of("dose,n,% dead", DOSE, [200] * 4, PERCENT))
    assert qr.quantal(data=fit.data).v50 == fit.v50


def test_rows_are_chosen_by_their_values_as_typed():
    data = of("lot,hours,dose,n,dead", ["1.1"] * 4 + ["1.10"] * 4, [24] * 8, DOSE * 2, N * 2, [0, 1, 5, 9, *DEAD])
    assert rows(data, where={"Lot": "1.10", "hours": "24.0"}) == ASSAY
    assert len(rows(data, where={"lot": ["1.1", "1.10"]})[0]) == 8
    with pytest.raises(qr.DataError, match=r"No row of 'lot' has '2'. It has '1.1', '1.10'"):
        rows(data, where={"lot": 2})


@given(st.integers(0, 10**6), st.permutations(range(4)), st.sampled_from(["n", "alive", "percent", "ratio"]))
def test_any_layout_and_order_of_columns_gives_the_fit_of_statsmodels(seed, order, layout):
    random = np.random.default_rng(seed)
    dose, n = 2.0 ** np.arange(6), random.integers(15, 60, 6)
    dead = np.clip(random.binomial(n, np.linspace(0.1, 0.9, 6)), 1, n - 1)
    outcome = {
        "n": {"dead": dead, "n": n},
        "alive": {"dead": dead, "alive": n - dead},
        "percent": {"% dead": np.round(100 * dead / n, 1), "n": n},
        "ratio": {"dead": [f"{a}/{b}" for a, b in zip(dead, n, strict=True)], "tank": random.integers(1, 99, 6)},
    }[layout]
    data = pd.DataFrame({"dose": dose, "pH": random.integers(6, 9, 6), **outcome}).iloc[:, list(order)]
    a, b = sm.GLM(np.c_[dead, n - dead], sm.add_constant(np.log(dose)), sm.families.Binomial()).fit().params
    fit = qr.quantal(data=qr.read_table(data.to_csv(index=False)), log_stimulus=True)
    assert fit.v50 == pytest.approx(np.exp(-a / b), rel=1e-6)
