"""What the GLM explorers share: menus whose choices depend on the family."""

from collections.abc import Mapping
from typing import Any

from qrwidgets.core.families import FAMILIES
from qrwidgets.core.links import PROBABILITY_LINKS

POWERS = {"identity": 1.0, "sqrt": 0.5, "log": 0.0, "inverse": -1.0, "inverse_squared": -2.0}
FAMILY_NAMES = {
    name: name.replace("_", " ").replace("gaussian", "Gaussian").replace("poisson", "Poisson") for name in FAMILIES
}
_ESTIMATES = {"pearson": "Pearson χ² / df", "deviance": "deviance / df", "ml": "maximum likelihood"}


def links(family: str, *more: str) -> dict[str, str]:
    """Give the named links that a family can take, and `more`, with the text to show for each."""
    names = [*(PROBABILITY_LINKS if family == "binomial" else ()), *POWERS, *more]
    return {name: name.replace("_", " ") for name in names}


def dispersions(family: str, known: float | None) -> dict[str, str]:
    """Give the choices of dispersion for a family, with the text to show for each. The first is the default."""
    if FAMILIES[family].fixed_dispersion:
        return {"fixed": f"fixed at {known or 1:g}"} | {name: _ESTIMATES[name] for name in ("pearson", "deviance")}
    return _ESTIMATES | ({} if known is None else {"fixed": f"fixed at {known:g}"})


def offer(menu: Any, options: Mapping[str, str]) -> None:
    """Give a menu new choices. It keeps its value if it can, and otherwise takes the first."""
    value, pairs = menu.value, tuple((text, option) for option, text in options.items())
    if pairs != menu.options:
        menu.options = pairs
        menu.value = value if value in options else pairs[0][1]
