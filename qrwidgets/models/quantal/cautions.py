"""TRANSITIONAL."""

from typing import Any

from qrwidgets.models.quantal.result import review_of


def quick(fit: Any) -> Any:
    """TRANSITIONAL."""
    return review_of(fit).quick


def of_answer(fit: Any, found: Any, spec: Any = None) -> Any:
    """TRANSITIONAL."""
    return review_of(fit).of_answer(found, spec)


def checks(fit: Any, found: Any = None, spec: Any = None) -> Any:
    """TRANSITIONAL."""
    return review_of(fit).checks(found, spec)
