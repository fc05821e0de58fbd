"""What the reader of a GEE fit must be told about its clusters and its times."""

from typing import TYPE_CHECKING

import numpy as np

from qrwidgets.display import count, number
from qrwidgets.models.gee.correlation import Rescaled

if TYPE_CHECKING:
    from qrwidgets.models.gee.result import GEEFit

_ENOUGH_CLUSTERS = 40


def about_time(fit: "GEEFit") -> list[str]:
    """Say where the order or spacing of the occasions may not be what was meant."""
    clusters, time = fit._model.clusters, fit._model.time
    if not fit._structure.ordered:
        return []
    if time is None:
        return ["No time was given, so each cluster's rows count as consecutive, in the order of the table."]
    if fit.correlation == "unstructured":
        return []
    notes = []
    if clusters.occasions.dtype.kind in "iufmM" and len(clusters.occasions) > 2:
        steps = np.diff(clusters.occasions)
        if steps.max() / steps.min() > 1.15:  # calendar months pass for even
            notes.append(f"The values of {time!r} are unevenly spaced, but each counts as one step from the last.")
    if (clusters.gaps > 1).sum() > (clusters.gaps == 1).sum():
        notes.append(
            f"Most of a cluster's successive rows are not neighbours among the {len(clusters.occasions)} values of "
            f"{time!r}. If clusters have times of their own, give the number of the visit as time."
        )
    return notes


def about_clusters(fit: "GEEFit") -> list[str]:
    """Say where the clusters are too few for the standard errors."""
    clusters, p, notes = fit._model.clusters, len(fit.coef), []
    k, largest = len(clusters.names), clusters.sizes.max()
    if largest == 1:
        notes.append(f"Each cluster has one row. Check that {clusters.names.name!r} is the column that groups them.")
    if fit.correlation == "exchangeable" and (left := 1 + (largest - 1) * fit.alpha) < 0.1:
        notes.append(
            f"The working correlation is near its lower limit, -1/{largest - 1}: it gives the largest cluster's mean "
            f"{number(1 / left, 2)} times its usual weight. Compare with independence before you trust this fit."
        )
    if isinstance(fit._structure, Rescaled):
        notes.append(
            "With one dispersion for all occasions, the unstructured matrix was not positive definite. Each pair of "
            "occasions is scaled by its own residuals instead."
        )
    if fit.covariance == "model":
        return [*notes, "Model-based standard errors hold only if the working correlation is right."]
    if k <= p:
        notes.append(
            f"Too few clusters: {k} for {count(p, 'coefficient')}. The sandwich covariance is singular (its rank is "
            f'{k - 1} at most), so its standard errors cannot be trusted. Use covariance="model", or a mixed model.'
        )
    elif k < _ENOUGH_CLUSTERS and fit.covariance == "sandwich":
        notes.append(
            f"With only {k} clusters, sandwich standard errors tend to be too small. "
            'Compare with covariance="mancl-derouen".'
        )
    if fit._root.indispensable:
        notes.append(f"{alone(fit)} The sandwich cannot see that cluster's error, and is too small.")
    if lost := fit.se.index[fit.se.isna()].tolist():
        notes.append(f"The sandwich variance is 0 for {', '.join(lost)}, so no standard error is given.")
    return notes


def alone(fit: "GEEFit") -> str:
    """Name the first cluster that a coefficient wholly depends on."""
    names = fit._model.clusters.names
    return f"Without {names.name} {names[fit._root.indispensable[0]]}, some coefficient could not be estimated."
