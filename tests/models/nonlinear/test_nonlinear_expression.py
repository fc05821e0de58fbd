import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import qrwidgets as qr
from qrwidgets.models.formula.elementwise import ELEMENTWISE
from qrwidgets.models.nonlinear.expression import Expression
from qrwidgets.models.nonlinear.operations import CURVES, OPERATIONS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 ^ 2", 19),
        ("-2^2", -4),
        ("2 ** -1", 0.5),
        ("2^3^2", 512),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("1.5e1 + .5 + 2.", 17.5),
        ("np.cos(pi)", -1),
        ("(1 + 1 > 1) + (1 >= 2)", 1),
        ("9^9^9^9", np.inf),
        ("TRUE | TRUE & FALSE", 1),
        ("!1 > 2 & 0", 0),
        ("(!!3) + TRUE", 2),
        ("log(base = 2, 8) + floor(-0.5) + ceiling(0.2) * sign(-3)", 1),
    ],
)
def test_arithmetic_has_its_usual_meaning(text, expected):
    assert Expression.parse(text).value({}) == expected


CALLS = [f"{name}(a * x / 2 + b / 9)" for name, parts in OPERATIONS.items() if len(parts) == 2]
CALLS = [text.replace("arccosh(", "arccosh(1 + ") for text in CALLS] + ["atan2(a * x, b - x)"]
CALLS += [
    f"{name}({', '.join(['x', 'a', 'b', 'a * b', 'a + b'][: len(names)])})" for name, (names, _) in CURVES.items()
]
CALLS += ["pnorm(x, a, b)", "qnorm(a, x, b)", "dnorm(x, a, b)", "qlogis(a, x, b)", "log(a * x, b)"]
CALLS += ["ifelse(x > 1, a * (x - 1)^b, a^2)", "ifelse(x < 1, b, log(a * (x - 1)))"]


@pytest.mark.parametrize("text", [*CALLS, "(a * x)^(b - x)", "minimum(a, b * x) * maximum(a * x, b)", "(x > a) * b"])
def test_gradients_broadcast_and_match_differences(text):
    expression, h = Expression.parse(text), 1e-6
    at = {"a": np.array([[0.4], [0.6]]), "b": 0.7, "x": np.array([0.3, 1.1, 1.9])}
    value, gradient = expression.value_and_gradient(at, ["a", "b", "unused"])
    assert value.shape == (2, 3) and gradient.shape == (2, 3, 3) and not gradient[..., 2].any()
    for j, name in enumerate("ab"):
        up, down = (expression.value(at | {name: at[name] + step}) for step in (h, -h))
        assert_allclose(gradient[..., j], (up - down) / (2 * h), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("b", [0.5, 2])
@pytest.mark.parametrize(
    "text", ["(x / c)^b", "1 / (1 + (c / x)^b)", "1 / (1 + exp(b * (log(c) - log(x))))", "1 / (1 + exp(2000 * b * c))"]
)
def test_a_flat_end_has_slope_zero(text, b):
    value, gradient = Expression.parse(text).value_and_gradient({"x": 0, "b": b, "c": 3}, ["b", "c"])
    assert value == 0 and gradient.tolist() == [0, 0]


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_a_function_means_what_it_does_in_a_linear_formula(name):
    x = np.array([-1.6, -0.5, 0.3, 0.5, 2.5])
    further = {"atan2": [[0.4]], "pmin": [[0.4]], "pmax": [[0.4]], "log": [[], [3]], "dnorm": [[], [1, 2], [1, -2]]}
    of_distribution = [[], [1, 2], [1, -2], [1, 2, 0]] if name.endswith(("norm", "logis")) else [[]]
    for others in further.get(name, of_distribution):
        with np.errstate(all="ignore"):
            expected = ELEMENTWISE[name](x, *others)
        assert_allclose(Expression.parse(f"{name}({', '.join(map(str, ['x', *others]))})").value({"x": x}), expected)


def test_a_missing_value_picks_no_branch():
    assert np.isnan([Expression.parse(text).value({"x": np.nan}) for text in ("ifelse(x, 1, 2)", "1 & x", "!x")]).all()


def test_any_name_is_only_a_name():
    expression = Expression.parse('`__import__("os")` * lambda + yield + µ + dose.mg * (lot == "a ~ b") + pi', ["pi"])
    assert expression.names == ('__import__("os")', "lambda", "yield", "µ", "dose.mg", "lot", "pi")
    values = dict.fromkeys(expression.names, 2) | {"lot": ["a ~ b", "c"]}
    assert expression.value(values).tolist() == [12, 10]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open('file')", "no function 'open'"),
        ("x.sum(1)", "no function 'x.sum'"),
        ("a(x + 1)", "Multiply with"),
        ("x[0]", "character 2"),
        ("2 x", "operator"),
        ("(a + b", "closing bracket"),
        ("a +", "missing at the end"),
        ("", "missing at the end"),
        ("1 < x < 2", "operator"),
        ("exp(a, b)", "one argument"),
        ("logistic(x, a)", r"logistic\(x, top, middle, scale\)"),
        ("pnorm(x, log.p = TRUE)", r"pnorm\(q, mean, sd, lower.tail\)"),
        ("pnorm(x, sd = 1, sd = 2)", r"pnorm\(q, mean, sd, lower.tail\)"),
        ("ifelse(x, 1)", r"ifelse\(test, yes, no\)"),
        ("exp(rate = a)", "by position"),
        ("max(x, a)", r"pmax\(a, b\)"),
        ("x - mean(x)", "whole column"),
        ("SSasymp(x, a, b, c)", "Write the curve out"),
        ("Vm[state]", "differs by group"),
        ("x %in% 1", "Join comparisons"),
        ("!" * 500 + "x", "deep"),
        ("exp(" * 500 + "x" + ")" * 500, "deep"),
        ("a * 'x'", "backticks"),
        ("x * (x == 'a')", "both as text"),
        ("(" * 500 + "x" + ")" * 500, "deep"),
        ("x" + "+x" * 5000, "deep"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_not_arithmetic_is_refused(text, message):
    with pytest.raises(qr.ArgumentError, match=message):
        Expression.parse(text)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"ax2()+-*/^,<`'. !&=", "exp(", "log(", "==", "'t'", "0"]), max_size=8).map("".join))
def test_any_text_is_evaluated_or_refused(text):
    try:
        expression = Expression.parse(text)
    except qr.ArgumentError as error:
        assert repr(text) in str(error)
    else:
        value, gradient = expression.value_and_gradient(dict.fromkeys(expression.names, 2.0), ["a"])
        assert value.dtype == float and gradient.shape == (1,)
