"""The data sets of the course, each with its source."""

import difflib
import json
from dataclasses import dataclass
from importlib import resources

import pandas as pd

from qrwidgets.display import Displayed, Summary, marked
from qrwidgets.errors import ArgumentError

__all__ = ["Description", "describe", "load", "names"]

_FOLDER = resources.files("qrwidgets.data") / "sets"


@dataclass(frozen=True, repr=False)
class Description(Displayed):
    """What a data set is and where it comes from.

    Attributes
    ----------
    name, title, source : str
        Its name in `load`, what it holds, and whom to credit.
    columns, units : dict
        The meaning of each column, and its unit where the source gives one.
    repairs : tuple of str
        Cells that differ from our copy of the source, with the evidence.
    origin : str
        "simulated" or "constructed" if the data were not observed; otherwise empty.
    """

    name: str
    title: str
    source: str
    columns: dict[str, str]
    units: dict[str, str]
    repairs: tuple[str, ...]
    origin: str

    def _summary(self) -> Summary:
        title = marked(self.title, self.origin)
        return Summary(title, [self.columns], [f"Source: {self.source}", *self.repairs])


def names() -> list[str]:
    """List the data sets.

    Returns
    -------
    list of str
    """
    return sorted(file.name.removesuffix(".csv") for file in _FOLDER.iterdir() if file.name.endswith(".csv"))


def describe(name: str) -> Description:
    """Give a data set's source and the meaning of its columns.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    Description
    """
    if name not in names():
        close = difflib.get_close_matches(str(name), names())
        hint = f"Did you mean {' or '.join(map(repr, close))}?" if close else "See qr.datasets.names()."
        raise ArgumentError(f"There is no data set {name!r}. {hint}")
    about = json.loads((_FOLDER / f"{name}.json").read_text(encoding="utf-8"))
    facts = about["title"], about["source"], about["columns"], about.get("units", {})
    return Description(name, *facts, tuple(about.get("repairs", ())), about.get("origin", ""))


def load(name: str) -> pd.DataFrame:
    """Load a data set.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    pandas.DataFrame
        A fresh copy. Its ``attrs`` hold the "units" and the "origin" that plots show.
    """
    about = describe(name)
    with (_FOLDER / f"{name}.csv").open(encoding="utf-8") as file:
        frame = pd.read_csv(file)
    frame.attrs.update(units=about.units, origin=about.origin)
    return frame


def __dir__() -> list[str]:
    return list(__all__)
