import numpy as np
import pytest

import qrwidgets as qr
from helpers import assert_example
from qrwidgets.models.smooth.selection import Minimum, adjusted

MACROCOMPOSITE = qr.Mixture(intact=(1664, 56), shattered=(2523, 46), transition=(1972, 186))
REPORTED = qr.Mixture(intact=(1650, 100), shattered=(2550, 100), transition=(2050, 100))
ESTIMATED = qr.Mixture(intact=(1646.97, 90.49), shattered=(2529.34, 75.75), transition=(2020.15, 87.80))


@pytest.mark.parametrize(
    ("n", "truth", "span", "seed"), [(68, ESTIMATED, (1300, 2900), 7925), (303, MACROCOMPOSITE, (1432, 2773), 1972)]
)
def test_the_stand_ins_come_from_their_seeds(n, truth, span, seed):
    name = f"shatter_gap_{n}_simulated"
    drawn = truth.simulate(np.linspace(*span, n).round(), seed)
    assert qr.datasets.load(name).equals(drawn.astype("int64"))
    assert f"seed {seed}" in qr.datasets.describe(name).source


@pytest.mark.example("tr1972-macrocomposite")
def test_macrocomposite():
    lower, _, upper = MACROCOMPOSITE.crossings().estimate
    assert_example("tr1972-macrocomposite", {"mixture.v50_lower": lower, "mixture.v50_upper": upper})


@pytest.mark.example("tr7925-shatter-gap")
def test_shatter_gap():
    found = {"log_lambda.adjusted": adjusted([Minimum(value, "interior") for value in (-6.2, -6.0, -5.7)]).value}
    for name, mixture in (("reported", REPORTED), ("estimated", ESTIMATED)):
        keys = (f"{name}.v50_{end}" for end in ("lower", "falling", "upper"))
        found |= dict(zip(keys, mixture.crossings().estimate, strict=True))
    assert_example("tr7925-shatter-gap", found)


@pytest.mark.example("tr1972-simulation")
def test_the_full_simulation():
    found = {}
    for k, shattered in enumerate((0.9, 0.7, 0.6), start=1):
        truth = qr.Mixture((0.2, 0.05), (shattered, 0.05), (0.4, 0.05))
        table = truth.study(np.linspace(0, 1, 100), samples=500, seed=k, progress=False)
        for end in ("lower", "upper"):
            found |= {f"curve_{k}.{column}_{end}": table.loc[end, column] for column in ("true", "mean", "abs_error")}
    assert_example("tr1972-simulation", found)
