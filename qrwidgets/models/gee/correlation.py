"""Working correlations. Each estimates its parameters by moments, and whitens rows in linear time.

To whiten is to multiply each cluster's rows by a matrix M with ``M' M = inverse(R)``, after which
generalized least squares is ordinary least squares. To correlate is the inverse, which turns
independent rows into rows with the correlation R. No structure builds a cluster's R for either.
"""

import math

import numpy as np
from scipy import linalg, sparse

from qrwidgets.checks import MOST_NUMBERS
from qrwidgets.core.arrays import Array
from qrwidgets.display import count, listed, number
from qrwidgets.errors import DataError, NoEstimateError
from qrwidgets.models.gee.clusters import Clusters

_SINGULAR = 1e-8  # the least variance that a row may have left, given the rest of its cluster
_MOST_OCCASIONS = 200  # of an unstructured matrix, which then has 19,900 parameters


class Structure:
    """A working correlation. This one, with no parameter, is independence."""

    name = label = "independence"
    """As the argument `correlation` has it, and as text shows it."""
    ordered = False
    """Whether it matters when a row was observed."""

    def __init__(self, clusters: Clusters, lags: int = 1) -> None:
        self.clusters, self.lags = clusters, lags

    @property
    def parameters(self) -> list[str]:
        """The names of the parameters."""
        return []

    def products(self, r: Array) -> Array:
        """Add up, for each parameter, the products of the pairs of residuals that estimate it."""
        return np.zeros(0)

    def estimate(self, r: Array, divisors: Array) -> Array:
        """Estimate the parameters from Pearson residuals. The divisors are `pair_counts` times the dispersion."""
        return self.products(r) / divisors

    def between(self, alpha: Array, earlier: Array, later: Array) -> Array:
        """Give the correlation between two different occasions."""
        return np.zeros(np.shape(earlier))

    def whiten(self, alpha: Array, rows: Array) -> Array:
        """Take the correlation out of sorted rows, shape (n, k)."""
        return rows

    def correlate(self, alpha: Array, rows: Array) -> Array:
        """Undo `whiten`."""
        return rows

    def pair_counts(self, lost_df: int) -> Array:
        """Count each parameter's pairs of rows, less `lost_df`."""
        pairs = self.products(np.ones(len(self.clusters.order)))
        if len(pairs) and pairs.min() <= lost_df:
            which = "" if len(pairs) == 1 else f" ({self.parameters[pairs.argmin()]})"
            need = f', and divisor="n-p" needs more than {lost_df}' if lost_df else ""
            raise DataError(
                f"The {self.label} correlation{which} cannot be estimated: the clusters hold "
                f"{count(pairs.min(), 'pair')} of rows for it{need}. Check groups and time, or use a simpler "
                "correlation."
            )
        return pairs - lost_df

    def matrix(self, alpha: Array, size: int) -> Array:
        """Give R for the first occasions."""
        R, upper = np.zeros((size, size)), np.triu_indices(size, 1)
        R[upper] = self.between(alpha, *upper)
        return R + R.T + np.eye(size)

    def _refuse(self, cause: str) -> NoEstimateError:
        return NoEstimateError(
            f"The {self.label} working correlation matrix is singular or not positive definite: {cause}. "
            'Use another correlation; "independence" is never singular.'
        )


class _Exchangeable(Structure):
    name = label = "exchangeable"

    @property
    def parameters(self) -> list[str]:
        return ["alpha"]

    def products(self, r: Array) -> Array:
        totals = self.clusters.sum(r)  # whose square holds each square once, and each product twice
        return np.array([(totals @ totals - r @ r) / 2])

    def between(self, alpha: Array, earlier: Array, later: Array) -> Array:
        return np.full(np.shape(earlier), alpha[0])

    def whiten(self, alpha: Array, rows: Array) -> Array:
        sizes, cluster = self.clusters.sizes[:, None], self.clusters.cluster
        of_mean, of_rest = self._eigenvalues(alpha)
        means = self.clusters.sum(rows) / sizes
        return (rows - means[cluster]) / math.sqrt(of_rest) + (means / np.sqrt(of_mean))[cluster]

    def correlate(self, alpha: Array, rows: Array) -> Array:
        sizes, cluster = self.clusters.sizes[:, None], self.clusters.cluster
        of_mean, of_rest = self._eigenvalues(alpha)
        means = self.clusters.sum(rows) / sizes
        return (rows - means[cluster]) * math.sqrt(of_rest) + (means * np.sqrt(of_mean))[cluster]

    def _eigenvalues(self, alpha: Array) -> tuple[Array, float]:
        """Give those of R: one for each cluster's mean, and one for all differences from the means."""
        sizes = self.clusters.sizes[:, None]
        of_mean, of_rest = 1 + (sizes - 1) * alpha[0], 1 - alpha[0]
        if of_rest < _SINGULAR:
            raise self._refuse(f"the correlation is {number(alpha[0], 4)}, but must be below 1")
        if of_mean.min() < _SINGULAR:
            raise self._refuse(
                f"the correlation is {number(alpha[0], 4)}, but in a cluster of {sizes.max()} rows it must be above "
                f"-1/{sizes.max() - 1}. An estimate goes so low when the model's terms fit the clusters' means "
                "exactly, or when one cluster holds most of the rows"
            )
        return of_mean, of_rest


class _Autoregressive(Structure):
    name, label, ordered = "ar1", "AR(1)", True

    @property
    def parameters(self) -> list[str]:
        return ["alpha"]

    def products(self, r: Array) -> Array:
        neighbours = np.flatnonzero(self.clusters.gaps == 1)
        return np.array([r[neighbours] @ r[neighbours + 1]])

    def between(self, alpha: Array, earlier: Array, later: Array) -> Array:
        return alpha[0] ** (later - earlier)

    def whiten(self, alpha: Array, rows: Array) -> Array:
        # A row is c times the row before, plus an independent part of variance 1 - c².
        c = self._with_previous(alpha)[:, None]
        return np.r_[rows[:1], (rows[1:] - c * rows[:-1]) / np.sqrt(1 - c**2)]

    def correlate(self, alpha: Array, rows: Array) -> Array:
        # That recursion is a lower triangular system with two bands.
        c = self._with_previous(alpha)
        bands = np.array([np.ones(len(rows)), np.r_[-c, 0.0]])
        independent_parts = np.sqrt(np.r_[1.0, 1 - c**2])[:, None] * rows
        return linalg.lapack.dtbtrs(bands, independent_parts, uplo="L")[0]

    def _with_previous(self, alpha: Array) -> Array:
        """Give each row's correlation with the row before, from the second on; 0 where a cluster starts."""
        if 1 - alpha[0] ** 2 < _SINGULAR:
            raise self._refuse(f"the correlation is {number(alpha[0], 4)}, but must be between -1 and 1")
        gaps = self.clusters.gaps
        return np.where(gaps > 0, alpha[0] ** gaps, 0.0)


class _Dependent(Structure):
    """A correlation for each lag up to `lags`. Over sorted rows, all the clusters make one banded matrix."""

    name = label = "m-dependent"
    ordered = True

    def __init__(self, clusters: Clusters, lags: int = 1) -> None:
        super().__init__(clusters, lags)
        if (self._width + 1) * len(clusters.order) > MOST_NUMBERS:
            raise DataError(
                f"The {self.label} correlation of {len(clusters.order):,} rows with {count(self._width, 'lag')} is too "
                f"large: rows times (lags + 1) can be at most {MOST_NUMBERS:,}. Use fewer lags, or a simpler "
                "correlation."
            )

    @property
    def parameters(self) -> list[str]:
        return [f"lag {lag + 1}" for lag in range(self.lags)]

    @property
    def _width(self) -> int:
        """The number of bands below the diagonal."""
        return min(self.lags, int(self.clusters.sizes.max()) - 1)

    @property
    def _count(self) -> int:
        """The number of parameters."""
        return self.lags

    def _parameter(self, earlier: Array, later: Array) -> Array:
        """Give the position of a pair's parameter; one past the end if its correlation is 0."""
        return np.minimum(later - earlier - 1, self.lags)

    def products(self, r: Array) -> Array:
        return self._sum(r, r)

    def _sum(self, first: Array, second: Array) -> Array:
        """Add up, for each parameter, `first` of the earlier row of its pairs times `second` of the later."""
        occasion, sums = self.clusters.occasion, np.zeros(self._count + 1)
        for apart in range(1, self._width + 1):
            i = self.clusters.pairs(apart)
            which = self._parameter(occasion[i], occasion[i + apart])
            sums += np.bincount(which, first[i] * second[i + apart], len(sums))
        return sums[:-1]

    def between(self, alpha: Array, earlier: Array, later: Array) -> Array:
        return np.r_[alpha, 0.0][self._parameter(earlier, later)]

    def whiten(self, alpha: Array, rows: Array) -> Array:
        return linalg.lapack.dtbtrs(self._cholesky(alpha), rows, uplo="L")[0]

    def correlate(self, alpha: Array, rows: Array) -> Array:
        root = sparse.dia_array((self._cholesky(alpha), -np.arange(self._width + 1)), shape=(len(rows), len(rows)))
        return root @ rows

    def _cholesky(self, alpha: Array) -> Array:
        """Give the lower Cholesky factor of R as bands: the entry (i + d, i) is at ``[d, i]``."""
        occasion = self.clusters.occasion
        bands = np.zeros((self._width + 1, len(occasion)))
        bands[0] = 1
        for apart in range(1, self._width + 1):
            i = self.clusters.pairs(apart)
            bands[apart, i] = self.between(alpha, occasion[i], occasion[i + apart])
        root, failed = linalg.lapack.dpbtrf(bands, lower=1)
        if failed or root[0].min() ** 2 < _SINGULAR:
            shown = listed([number(value, 4) for value in alpha], 6)
            noun = "correlations" if len(alpha) > 1 else "correlation"
            raise self._refuse(f"no data in this pattern can have the {noun} {shown}")
        return root


class _Unstructured(_Dependent):
    name = label = "unstructured"

    def __init__(self, clusters: Clusters, lags: int = 1) -> None:
        self._seen = np.unique(clusters.occasion)
        if len(self._seen) > len(clusters.names):
            raise DataError(
                f"There are too few clusters for an unstructured correlation: {len(clusters.names)} cannot give a "
                f"matrix for {len(self._seen)} occasions. Use a simpler correlation."
            )
        if len(self._seen) > _MOST_OCCASIONS:
            raise DataError(
                f"An unstructured correlation takes at most {_MOST_OCCASIONS} occasions, and there are "
                f"{len(self._seen):,}. Use a simpler correlation."
            )
        super().__init__(clusters, len(self._seen) - 1)

    @property
    def parameters(self) -> list[str]:
        names = self.clusters.occasions[self._seen]
        return [f"{names[j]} and {names[k]}" for k in range(len(names)) for j in range(k)]

    @property
    def _count(self) -> int:
        return math.comb(len(self._seen), 2)

    def _parameter(self, earlier: Array, later: Array) -> Array:
        # The pairs j < k of the occasions seen are listed by k, and k (k - 1) / 2 of them end before k.
        rank = np.full(len(self.clusters.occasions), -1)
        rank[self._seen] = np.arange(len(self._seen))
        j, k = rank[earlier], rank[later]
        return np.where((j < 0) | (k < 0), self._count, k * (k - 1) // 2 + j)


class Rescaled(_Unstructured):
    """Unstructured, with each pair of occasions scaled by its own residuals.

    Where one occasion scatters more than the rest, the common dispersion can give "correlations" above 1. This cannot.
    """

    def estimate(self, r: Array, divisors: Array) -> Array:
        """Estimate the parameters as ordinary correlations about 0."""
        ones = np.ones(len(r))
        squares = self._sum(r**2, ones) * self._sum(ones, r**2)
        return self.products(r) / np.sqrt(squares + 1e-300)  # so that residuals of 0 give 0, and not 0 / 0


STRUCTURES = {kind.name: kind for kind in (Structure, _Exchangeable, _Autoregressive, _Dependent, _Unstructured)}
