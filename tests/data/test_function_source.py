"""A model given as a Python function: its fit keeps what it reads, and its call reruns or says why it cannot."""

import copy
import functools
import importlib
import math
import pickle
from math import sqrt as root

import nbformat
import numpy as np
import pandas as pd
import pytest
import scipy.special
from IPython.core.interactiveshell import InteractiveShell
from numpy import exp
from numpy.testing import assert_allclose
from scipy import special as sp
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import norm
from traitlets.config import Config

import qrwidgets as qr
from helpers import assert_reruns

X = np.linspace(0.5, 4, 8)
DATA = pd.DataFrame({"x": X, "y": 3 * X / (1 + X) + 0.05 * np.sin(7 * X)})
POWER, SHIFTS = 1.5, {"each": np.linspace(0, 0.1, 8), "all": (np.float32(0.1), [2])}
data = formula = 0.25  # names that the script uses too
TABLE = pd.DataFrame({"z": np.linspace(0, 0.2, 8)})


def fit(function):
    return qr.nls(function, DATA, {"a": 3, "b": 1}, response="y")


def saturation(x: np.ndarray, a: "float", b: float, power=POWER, *, scale=SHIFTS["each"], link=np.abs) -> np.ndarray:
    """A docstring,

    of several lines."""
    return a * link(x) ** power / (b + x**power) + 2 * scale


def with_helpers(x, a, b):
    return a * ratio(x, b) * factorial(3) / 6 + SHIFTS["each"] * 2 + SHIFTS["all"][0] + data * formula


def ratio(x, b):
    return np.array([value / (b + value) for value in x]) ** POWER


def factorial(n):
    return n * factorial(n - 1) if n else 1


def with_libraries(x, a, b):
    terms = expit(x) + scipy.special.erf(x) + sp.ndtr(x) + exp(-x) + norm.cdf(x) + quad(math.sin, 0, 1)[0]
    return a * terms + b * root(math.pi + abs(-1))


def enclosing(power):
    def term(x):
        return x**power

    def enclosed(x, a, b):
        return a * term(x) / (b + term(x))

    return enclosed


def doubled(function):
    @functools.wraps(function)
    def wrapper(**values):
        return 2 * function(**values)

    return wrapper


@doubled
def decorated(x, a, b):
    return a * x / (b + x)


FIRST, SECOND = (lambda x, a, b: a * x / (b + x)), (lambda x, a, b: a * x / (b + 2 * x))  # fmt: skip
FUNCTIONS = {
    "annotations and defaults": saturation,
    "helpers and globals": with_helpers,
    "libraries": with_libraries,
    "closure": enclosing(2),
    "decorator": decorated,
    "first lambda": FIRST,
    "second lambda": SECOND,
    "lambda in a lambda": (lambda p: lambda x, a, b: a * x**p / (b + x))(0.9),
    "lambda that calls a lambda": lambda x, a, b: FIRST(x, a, b) + TABLE["z"].to_numpy(),
    "partial": functools.partial(saturation, power=2, link=np.sqrt),
    "partial by position": functools.partial(lambda c, x, a, b: a * x / (b + c * x), 1.1),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_reruns(name):
    first = fit(FUNCTIONS[name])
    assert assert_reruns(first).coef.equals(first.coef)
    assert_allclose(first.predict(), FUNCTIONS[name](x=X, **first.coef), rtol=1e-14)


def test_a_functions_own_attributes_are_written():
    def shifted(x, a, b):
        return getattr(shifted, "shift", 0) + a * x / (b + x)

    shifted.shift = 0.3
    assert_reruns(fit(shifted))


def test_variables_that_change_later_change_nothing(monkeypatch):
    shifts = {"each": np.linspace(0, 0.1, 8), "all": (0.1,)}
    monkeypatch.setitem(globals(), "SHIFTS", shifts)
    fits = [fit(with_helpers)]
    for power in (1, 2):
        fits.append(fit(lambda x, a, b: a * x**power / (b + x**power)))  # noqa: B023
    before = [(each.deviance, each.call.script()) for each in fits]

    power = 3
    shifts["each"] += 1
    monkeypatch.setitem(globals(), "POWER", 4)
    monkeypatch.setitem(globals(), "factorial", math.exp)
    for each, (deviance, script) in zip(fits, before, strict=True):
        assert each.call.script() == script
        assert assert_reruns(each).coef.equals(each.coef)
        for same in (each, copy.deepcopy(each)):
            assert ((DATA.y - same.predict()) ** 2).sum() == pytest.approx(deviance, rel=1e-12)


def test_a_fit_can_be_pickled_and_its_arguments_used_again():
    first = fit(saturation)
    assert pickle.loads(pickle.dumps(first)).predict().equals(first.predict())
    assert repr(assert_reruns(qr.nls(**first.call.arguments))) == repr(first)


def test_a_function_from_a_notebook_cell_reruns():
    shell = InteractiveShell(config=Config({"HistoryManager": {"enabled": False}}), user_module=type(math)("cells"))
    cell = "import numpy as np\n%colors nocolor\nc = 2\ndef model(x, a, b):\n    return a * np.tanh(x / b / c)\n"
    shell.run_cell(cell).raise_error()
    first = fit(shell.user_ns["model"])
    shell.run_cell(cell.replace("2", "3").replace("tanh", "arctan")).raise_error()
    assert assert_reruns(first).coef.equals(first.coef)


def test_a_file_that_is_edited_is_not_taken_for_the_function(tmp_path, monkeypatch):
    file, text = tmp_path / "own_models.py", "def curve(x, a, b):\n    return a * x / (b + x)\n"
    file.write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("own_models")
    first = fit(module.curve)
    file.write_text("# The function has moved down.\n" + text)
    assert_reruns(first)
    file.write_text(text.replace("b + x", "b +  -x"))
    with pytest.raises(qr.ArgumentError, match="has changed since"):
        first.call.script()
    with pytest.raises(qr.ArgumentError, match="your own module 'own_models'"):
        fit(lambda x, a, b: module.curve(x, a, b)).call.script()


class Curve:
    half = 1

    def __call__(self, x, a, b):
        return a * x / (b + self.half * x)


CURVE, CALLS, SQUARED, CUBED = Curve(), 0, enclosing(2), enclosing(3)


def counted(x, a, b):
    global CALLS
    CALLS += 1
    return a * x / (b + x)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (eval("lambda x, a, b: a * x / (b + x)"), "cannot be found"),
        (CURVE, "object of type Curve"),
        (CURVE.__call__, "of type method"),
        (lambda x, a, b: CURVE(x, a, b), "'CURVE', of type Curve"),
        (lambda x, a, b: eval("a * x / (b + POWER * x)"), "uses eval"),
        (lambda x, a, b: SQUARED(x, a, b) + CUBED(x, a, b), "for two things"),
        (counted, "changes the global variable 'CALLS'"),
    ],
)
def test_a_function_that_cannot_be_written_says_why(function, message):
    first = fit(function)
    assert_allclose(first.predict(), function(X, *first.coef), rtol=1e-14)
    with pytest.raises(qr.ArgumentError, match=message):
        first.call.script()


def test_the_report_reruns_or_says_that_it_is_fixed_text(tmp_path):
    def cells(function):
        qr.report(fit(function), tmp_path / "report.ipynb", overwrite=True)
        return nbformat.read(tmp_path / "report.ipynb", 4).cells

    opening, script, making, *sections = cells(with_helpers)
    scope = {}
    exec(f"{script.source}\n{making.source}", scope)
    assert "computes every number again" in opening.source and len(sections) == 7
    assert all(repr(eval(cell.source, scope)) == cell.outputs[0].data["text/plain"] for cell in sections)
    with pytest.raises(qr.ArgumentError, match="make that a column"):
        scope["fit"].predict({"x": [1, 2]})
    opening = cells(eval("lambda x, a, b: a * x / (b + x)"))[0].source
    assert "cannot be found" in opening and "fixed text" in opening
