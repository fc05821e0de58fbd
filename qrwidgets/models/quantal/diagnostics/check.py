"""The outcome of one check of a fit."""

from typing import NamedTuple

from qrwidgets.display import Caution, number, resolving_digits


class Check(NamedTuple):
    """A question about the fit, its answer, the warnings that follow from it, and a sentence on how it was judged."""

    question: str
    finding: str
    warnings: tuple[Caution, ...] = ()
    method: str = ""


def not_tested(question: str, reason: str) -> Check:
    """Record a check that could not be made."""
    return Check(question, f"Not tested: {reason}")


def p_text(p_value: float) -> str:
    """Write a p-value."""
    return "p < 0.0001" if p_value < 0.0001 else f"p = {number(p_value, 3)}"


def stimulus_texts(*values: float) -> list[str]:
    """Write stimuli to six digits, or to as many more as keep them apart."""
    digits = resolving_digits(*values, least=6)
    return [number(value, digits) for value in values]
