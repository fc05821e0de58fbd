"""The recorded call of `quantal_by`, of each of its fits, and of a dict of fits. All data here are constructed."""

import pickle

import numpy as np
import pandas as pd
import pytest

import qrwidgets as qr
from helpers import assert_common_interface, assert_reruns
from qrwidgets.errors import ConvergenceError
from qrwidgets.models.groups.build import of_fits

ASSAY = pd.DataFrame({
    "strain": list("SSSSRRRR"),
    "dose": [1, 2, 4, 8, 10, 20, 40, 80],
    "n": 40,
    "dead": [5, 25, 22, 39, 6, 21, 34, 38],
})  # fmt: skip
EXTRA = pd.DataFrame({"strain": ["Control", "immune", "immune"], "dose": [0, 1, 2], "n": 40, "dead": [3, 0, 0]})
SHOTS = {"lot": list("aaaabbbb"), "v": [1, 3, 2, 4, 2, 4, 3, 5], "y": ["held", "held", "holed", "holed"] * 2}


def strains(data=ASSAY, **options):
    return qr.quantal_by(**{"formula": "dead ~ dose", "data": data, "by": "strain", "trials": "n"} | options)


CASES = {
    "defaults": strains,
    "options": lambda: strains(link="probit", log_stimulus=True, heterogeneity=True),
    "shared control, failed group": lambda: strains(
        pd.concat([ASSAY, EXTRA], ignore_index=True), log_stimulus=True, natural_response="estimate"
    ),
    "fixed natural response": lambda: strains(natural_response=0.05),
    "two columns, where": lambda: strains(ASSAY.assign(year=2020), by=["year", "strain"], where={"strain": "R"}),
    "dropped row": lambda: strains(ASSAY.assign(dead=ASSAY.dead.mask(ASSAY.dose == 8))),
    "array of trials": lambda: strains(trials=np.arange(40, 48)),
    "roles found": lambda: strains(formula=None, trials=None),
    "non-responses": lambda: strains(ASSAY.assign(alive=40 - ASSAY.dead), trials=None, non_responses="alive"),
    "percent": lambda: strains(ASSAY.assign(dead=2.5 * ASSAY.dead), response_as="percent"),
    "shots": lambda: qr.quantal_by(data=SHOTS, by="lot", stimulus="v", response="y", event="holed", sequential=True),
    "refit": lambda: strains(link="probit").refit("cloglog"),
    "explorer": lambda: qr.explore(ASSAY, by="strain", link="probit", log_stimulus=True).result,
}


@pytest.mark.parametrize("case", CASES)
def test_the_groups_and_each_of_their_fits_rerun(case):
    groups = CASES[case]()
    again = assert_reruns(groups)
    assert (list(again.fits), again.failures) == (list(groups.fits), groups.failures)
    for fit in groups.fits.values():
        assert_reruns(fit)


def test_the_call_is_as_typed_and_outlives_changes_to_the_table_and_a_pickle():
    table = ASSAY.copy()
    groups = strains(table).refit("probit")
    table["dead"] = 0
    assert pickle.loads(pickle.dumps(groups)).call == groups.call
    assert groups.call == "qr.quantal_by('dead ~ dose', data, by='strain', link='probit', trials='n')"
    assert_reruns(groups)
    assert_common_interface(groups.fits["S"])


def test_a_pool_reruns():
    assert_reruns(qr.pool(*strains(log_stimulus=True, heterogeneity=True).fits.values()))


@pytest.mark.parametrize("keys", [(7, "7"), (("a", 1), "'\n"), (pd.Period("2020-01"), None)])
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_the_script_of_a_dict_of_fits_leaves_that_dict(keys, link):
    groups = of_fits(dict(zip(keys, strains().fits.values(), strict=True))).refit(link)
    scope = {"pd": pd, "qr": qr}
    exec(groups.call.script("data"), scope)
    assert type(scope["data"]) is dict and repr(of_fits(scope["data"])) == repr(groups)


def test_a_dict_is_not_written_without_a_lot_that_failed(monkeypatch):
    def fail(sample, link):
        raise ConvergenceError("No convergence.")

    groups = of_fits(strains().fits)
    monkeypatch.setattr("qrwidgets.models.groups.estimate.fit_sample", fail)
    with pytest.raises(qr.ArgumentError, match=r"cannot be written.*No convergence"):
        groups.refit("probit").call.script()
