"""The one tokenizer, and the ways in which the models cut a formula with it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qrwidgets.models.formula import notation


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y~x", ("y", "x")),
        ("x1 * x2", ("", "x1 * x2")),
        ("~ x", ("", "x")),
        ("`a ~ b` ~ `c ~ d`", ("`a ~ b`", "`c ~ d`")),
        ("Q('a ~ b') ~ x", ("Q('a ~ b')", "x")),
        ("I(~alive) ~ dose", ("I(~alive)", "dose")),
        ("x + I(~alive)", ("", "x + I(~alive)")),
        ("plate's result ~ shot's speed", ("plate's result", "shot's speed")),
        ('through 2" ~ drop from 6"', ('through 2"', 'drop from 6"')),
        ("hit (y/n ~ speed [m/s]", ("hit (y/n", "speed [m/s]")),
    ],
)
def test_a_formula_is_cut_at_its_own_tilde(formula, expected):
    assert notation.sides(formula) == expected


def test_brackets_quotations_and_exponents_are_not_cut():
    assert notation.split("a + f(b + c) + `d + e` + I(g == '+') + 1e+3", "+") == [
        "a", "f(b + c)", "`d + e`", "I(g == '+')", "1e+3",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("log(y) ~ x + `m / s`:Q('class')", {"y", "x", "m / s", "class"}),
        ("poly(x, 2, raw=True) + I(z == 'w')", {"x", "True", "z"}),
        ("I(x - x.mean()) + I((a + b).std() * 1e3)", {"x", "a", "b"}),
    ],
)
def test_names_of_columns_are_told_from_other_words(text, names):
    assert notation.mentioned(text) == names


def test_python_inside_calls_and_braces_is_passed_over():
    kept = [token.text for token in notation.outside_calls("I(a | f(b)) + {c ^ d} + (1 | g)")]
    assert kept == ["I", "+", "{", "+", "(", "1", "|", "g", ")"]
    assert notation.is_enclosed("(a + (b))") and not notation.is_enclosed("(a) + (b)")


@given(st.text("ab1.e ~+*(){}[]`'\"|", max_size=20))
def test_any_text_is_tokenized_and_nothing_is_lost(text):
    tokens = notation.tokenize(text)
    assert all(text[token.start : token.end] == token.text for token in tokens)
    assert "".join(token.text for token in tokens).replace(" ", "") == text.replace(" ", "")
