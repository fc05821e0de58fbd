"""Which rows belong together, and in what order they were observed."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.data.columns import times
from qrwidgets.errors import ArgumentError, DataError


@dataclass(frozen=True, eq=False)
class Clusters:
    """Rows sorted by cluster and, within a cluster, by occasion."""

    order: Array
    """(n,): the place in the model's table of each sorted row."""
    cluster: Array
    """(n,): 0, 1, ... in sorted order."""
    occasion: Array
    """(n,): positions in `occasions`, in sorted order. A missed visit leaves a gap."""
    names: pd.Index
    occasions: pd.Index

    @classmethod
    def of(cls, cluster: Array, occasion: Array, names: pd.Index, occasions: pd.Index) -> "Clusters":
        """Sort rows by their positions in `names` and `occasions`. Clusters without rows are left out."""
        order = np.lexsort((occasion, cluster))
        used, cluster = np.unique(cluster[order].astype(int), return_inverse=True)
        return cls(order, cluster, occasion[order].astype(int), names[used], occasions)

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each cluster."""
        return np.bincount(self.cluster)

    @cached_property
    def gaps(self) -> Array:
        """(n - 1,): the occasions from each row to the next; 0 if that is in another cluster."""
        return np.where(np.diff(self.cluster) == 0, np.diff(self.occasion), 0)

    def sum(self, values: Array) -> Array:
        """Add up sorted rows by cluster."""
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes)

    def pairs(self, apart: int) -> Array:
        """List the sorted rows i that are in the same cluster as row ``i + apart``."""
        return np.flatnonzero(self.cluster[apart:] == self.cluster[:-apart])

    def table(self, values: Array, most: int | None = None) -> pd.DataFrame:
        """Lay out values, given in the model's order, by cluster and occasion; the first `most` occasions."""
        occasions = self.occasions[:most]
        cells = np.full((len(self.names), len(occasions)), np.nan)
        shown = self.occasion < len(occasions)
        cells[self.cluster[shown], self.occasion[shown]] = values[self.order][shown]
        return pd.DataFrame(cells, index=self.names, columns=occasions)

    def require_one_row_an_occasion(self, frame: pd.DataFrame) -> None:
        """Refuse two rows of one cluster at one time."""
        twice = np.flatnonzero((self.gaps == 0) & (np.diff(self.cluster) == 0))
        if len(twice):
            i = twice[0]
            first, second = (columns.row_name(frame, row) for row in self.order[i : i + 2])
            raise DataError(
                f"{self.names.name} {self.names[self.cluster[i]]} has {self.occasions.name} "
                f"{self.occasions[self.occasion[i]]} twice, in {first} and {second}. Give each row of a cluster a "
                "time of its own, or leave time out and use exchangeable correlation."
            )


def read_groups(frame: pd.DataFrame, groups: Hashable) -> tuple[Array, pd.Index]:
    """Give each row's cluster as a number, nan if it is missing, and the clusters' names."""
    if not isinstance(groups, Hashable):
        raise ArgumentError("groups must be one column's name. To group by several, join them in a new column.")
    codes, names = pd.factorize(columns.column(frame, groups), sort=True)
    return _coded(codes, names, groups)


def read_time(frame: pd.DataFrame, time: Hashable | None, cluster: Array) -> tuple[Array, pd.Index]:
    """Give each row's occasion as a number, nan if it is missing, and the occasions' names.

    This sees the rows before any is dropped, so that a visit with a missing response keeps its place.
    """
    if time is None:
        place = pd.Series(cluster).groupby(cluster, dropna=False).cumcount().to_numpy()
        return _coded(place, np.arange(place.max() + 1) + 1, "place in cluster")
    cells = times(frame, time)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return _coded(cells.cat.codes.to_numpy(), cells.cat.categories, time)
    codes, occasions = pd.factorize(cells, sort=True)
    return _coded(codes, occasions, time)


def _coded(codes: Array, labels: Array | pd.Index, name: Hashable) -> tuple[Array, pd.Index]:
    return np.where(codes < 0, np.nan, codes), pd.Index(np.asarray(labels), name=name)
