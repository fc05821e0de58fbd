"""The inverse of a matrix H with a row and a column for each random effect, by eliminating the blocks first.

Let 1 stand for the effects in blocks, so that H₁₁ is block diagonal, and 2 for the dense ones. Then::

    T      = H₁₁⁻¹ H₁₂                                                               (1)
    S      = H₂₂ - H₂₁ T                          the Schur complement               (2)
    log|H| = log|H₁₁| + log|S|                                                       (3)
    H⁻¹    = [H₁₁⁻¹ 0; 0 0] + [-T; I] S⁻¹ [-T; I]'                                   (4)

Only S is dense. H⁻¹ is kept as the three matrices in (4), and never written out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from qrwidgets.core.arrays import Array
from qrwidgets.models.mixed.layout import Layout
from qrwidgets.models.mixed.products import Tall, as_array, sandwich_blocks


@dataclass(frozen=True, eq=False)
class EffectCovariance:
    """H⁻¹ in the form (4). It is the covariance of the effects, given the data and the coefficients."""

    layout: Layout
    blocks: list[Array]
    """H₁₁⁻¹: the covariance of the blocks' effects, were the dense ones known."""
    T: Tall
    """(size, d), with rows of 0 for the dense effects. An error e in those moves the others by ``-T e``."""
    dense: Array
    """(d, d): S⁻¹, the covariance of the dense effects."""

    def times(self, vector: Array) -> Array:
        """Give H⁻¹ v."""
        layout = self.layout
        product = layout.apply(self.blocks, vector)
        if len(layout.dense):
            product[layout.dense] = self.dense @ (vector[layout.dense] - self.T.T @ vector)
            product -= self.T @ product[layout.dense]
        return product

    def entries(self, index: Array) -> Array:
        """Give the entries (n, r, r) of H⁻¹ at each row's effects. A column of `index` keeps to one term."""
        entries = self.layout.entries(self.blocks, index)
        if not len(self.dense) or not len(index):
            return entries
        place = self.layout.dense_place[index]
        one, two = np.flatnonzero(place[0] < 0), np.flatnonzero(place[0] >= 0)
        place = place[:, two]
        entries[:, two[:, None], two] = self.dense[place[:, :, None], place[:, None, :]]
        if not len(one):
            return entries

        # Rows that have the same effects in the blocks need the same rows of T S⁻¹, which are worked out once.
        order = np.lexsort(index[:, one].T)
        in_order = index[order][:, one]
        is_new = np.r_[True, (in_order[1:] != in_order[:-1]).any(axis=1)]
        kind = np.cumsum(is_new) - 1
        for kinds, TS, TST in sandwich_blocks(self.T, self.dense, in_order[is_new]):
            run = slice(*np.searchsorted(kind, [kinds.start, kinds.stop]))
            rows, own = order[run], kind[run] - kinds.start
            between = -TS[own[:, None, None], np.arange(len(one))[:, None], place[rows][:, None, :]]
            entries[np.ix_(rows, one, one)] += TST[own]
            entries[np.ix_(rows, one, two)] = between
            entries[np.ix_(rows, two, one)] = between.mT
        return entries


def invert(layout: Layout, A: Array, W: Array) -> tuple[EffectCovariance, float]:
    """Give the inverse of ``H = I + A' W A``, and log|H|. It raises LinAlgError if H is not positive definite."""
    H11 = [gram + np.eye(gram.shape[-1]) for gram in layout.gram(A, W)]
    log_det = sum(2 * np.log(np.linalg.cholesky(block).diagonal(0, 1, 2)).sum() for block in H11)
    H11_inverse = [np.linalg.inv(block) for block in H11]
    if not len(layout.dense):
        return EffectCovariance(layout, H11_inverse, np.zeros((layout.size, 0)), np.zeros((0, 0))), float(log_det)

    gram = layout.dense_gram(A, W)  # H₁₂, and H₂₂ - I
    T = layout.apply_to_columns(H11_inverse, gram)  # (1)
    S = np.eye(len(layout.dense)) + as_array(gram[layout.dense]) - as_array(gram.T @ T)  # (2)
    root = linalg.cholesky(S, overwrite_a=True, check_finite=False)
    log_det += 2 * np.log(root.diagonal()).sum()  # (3)
    upper, _ = linalg.lapack.dpotri(root, overwrite_c=True)  # a triangle of S⁻¹, in a third of the time of solving
    return EffectCovariance(layout, H11_inverse, T, upper + np.triu(upper, 1).T), float(log_det)
