"""The inverse of the responses' covariance V, by eliminating the blocks first.

Write ``V = V₁ + D G D'``. V₁ holds the errors and the effects in blocks, so it is block diagonal, and so is its
inverse U. D has the columns of Z for the d dense effects, and G is their covariance. By Woodbury's identity::

    F      = D' U D                                                                     (1)
    B      = (I + F G)⁻¹                                                                (2)
    log|V| = log|V₁| - log|B|                                                           (3)
    D' V⁻¹ = B D' U                                                                     (4)
    V⁻¹    = U - U D C D' U,    C = G B                                                 (5)

Only these d by d matrices are dense. C is the inverse of the Schur complement ``G⁻¹ + F`` in Henderson's equations,
written so that G may be singular. V is ``sum of c[k] M[k]``, and each M is either block diagonal or ``D E D'``, where
E is G's derivative in that component: 1 at the entries that equal it, and 0 elsewhere.

A vector here has N + d entries. One that V⁻¹ acts on, [y; z], stands for ``y + D z``; and one that V⁻¹ gives, a, is
kept as [a; D' a]. The product of two such is the product of what they stand for. Taking D' a from (4) avoids the
subtraction in (5), which loses digits when a dense variance is large.
"""

from itertools import product

import numpy as np
from scipy import linalg, sparse

from qrwidgets.core.arrays import Array
from qrwidgets.models.mixed.covariance import Covariance
from qrwidgets.models.mixed.products import Tall
from qrwidgets.models.mixed.rotation import Rows, Stack
from qrwidgets.models.mixed.schur import EffectCovariance


class Inverse:
    """V⁻¹ at some variance parameters, whose components are c. It raises LinAlgError if V is not positive definite.

    Attributes
    ----------
    log_det : float
        log|V|
    """

    def __init__(self, rows: Rows, covariance: Covariance, parameters: Array, c: Array) -> None:
        self._rows, self._covariance, self._parameters, self._c = rows, covariance, parameters, c
        self._N, self._d = len(rows.data), len(covariance.layout.dense)
        self._E = covariance.dense_components
        self._in_blocks = np.array([k for k in range(len(c)) if k not in self._E])
        self._G = self._dense_covariance()
        self._M = [self._matrices(stack) for stack in rows.stacks]

        self._U, self.log_det = [], 0.0
        for stack, M in zip(rows.stacks, self._M, strict=True):
            V1 = np.tensordot(c[self._in_blocks], M, 1)
            self.log_det += 2 * stack.copies * np.log(np.linalg.cholesky(V1).diagonal(0, 1, 2)).sum()
            self._U.append(np.linalg.inv(V1))
        if self._d:
            GF = self._G @ rows.dense_sandwich(self._U)  # (1)
            GF[np.diag_indices(self._d)] += 1
            self._factor, self._pivots, singular = linalg.lapack.dgetrf(GF.T, overwrite_a=True)  # (2)
            if singular:
                raise np.linalg.LinAlgError("V is singular.")
            self.log_det += np.log(np.abs(self._factor.diagonal())).sum()  # (3)

    def solve(self, vectors: Array) -> tuple[Array, Array]:
        """Multiply the columns of an array (N + d, c) by V⁻¹.

        Returns
        -------
        array
            The same vectors y, as ``[y - D u; u]``, where ``u = G D' V⁻¹ y`` are the dense effects that they predict.
            Their products with the second array are then sums of squares, in which nothing cancels.
        array
            V⁻¹ y, which by (4) and (5) is ``U (y - D u)``.
        """
        if not self._d:
            return vectors, self._times_U(vectors)
        rows = self._rows
        y = vectors[: self._N] + rows.dense_times(vectors[self._N :])
        DUy = rows.dense_transposed_times(self._times_U(y))
        DVy = linalg.lu_solve((self._factor, self._pivots), DUy, check_finite=False)  # (4)
        u = self._G @ DVy
        y -= rows.dense_times(u)
        return np.concatenate([y, u]), np.concatenate([self._times_U(y), DVy])

    def times_matrices(self, solved: Array) -> Array:
        """Multiply vectors that `solve` gave, (N + d, c), by each of the K matrices M: (N + d, K, c)."""
        result = np.zeros((len(solved), len(self._c), solved.shape[1]))
        for stack, M in zip(self._rows.stacks, self._M, strict=True):
            vectors, products = stack.part(solved), stack.part(result)
            for k, matrix in zip(self._in_blocks, M, strict=True):
                np.matmul(matrix, vectors, out=products[:, :, k])
        for k, entries in self._E.items():
            for a, b in entries:
                result[self._N :][a, k] = solved[self._N :][b]
        return result

    def traces(self) -> tuple[Array, Array]:
        """Give tr(V⁻¹ M[k]), shape (K,), and tr(V⁻¹ M[j] V⁻¹ M[k]), shape (K, K).

        Let j and k be components in blocks, g and h dense ones, ``F[k] = D' U M[k] U D``, and ``N = D' V⁻¹ D``, which
        is B F. By (4) and (5)::

            tr(V⁻¹ M[k])          = tr(U M[k]) - tr(C F[k])                                               (6)
            tr(V⁻¹ M[j] V⁻¹ M[k]) = tr(U M[j] U M[k]) - 2 tr(U M[j] U M[k] U D C D') + tr(C F[j] C F[k])  (7)
            tr(V⁻¹ M[g])          = tr(E[g] N)                                                            (8)
            tr(V⁻¹ M[g] V⁻¹ M[h]) = tr(E[g] N E[h] N)                                                     (9)
            tr(V⁻¹ M[g] V⁻¹ M[k]) = tr(E[g] B F[k] B')                                                    (10)

        The only products of two dense matrices are the B F[k], since F is ``sum of c[k] F[k]``.
        """
        K, rows, blocks = len(self._c), self._rows, self._in_blocks
        single, pair, among_blocks = np.zeros(K), np.zeros((K, K)), np.ix_(blocks, blocks)
        UM = [U @ M for U, M in zip(self._U, self._M, strict=True)]
        single[blocks] = sum(s.copies * np.einsum("kbii->k", A) for s, A in zip(rows.stacks, UM, strict=True))  # (6)
        pair[among_blocks] = sum(s.copies * _pair_traces(A, A) for s, A in zip(rows.stacks, UM, strict=True))  # (7)
        if not self._d:
            return single, pair

        B = self._B()
        for A, U, DCD in zip(UM, self._U, rows.dense_blocks(self._G @ B), strict=True):
            pair[among_blocks] -= 2 * _pair_traces(A, A @ (U @ DCD))  # (7)
        N, CF = np.zeros_like(B), {}
        for place, k in enumerate(blocks):
            BF = B @ rows.dense_sandwich([A[place] @ U for A, U in zip(UM, self._U, strict=True)])
            N += self._c[k] * BF
            for g, entries in self._E.items():
                pair[g, k] = pair[k, g] = sum(_inner(BF[a], B[b]) for a, b in entries)  # (10)
            CF[k] = self._G @ BF
            single[k] -= np.trace(CF[k])  # (6)
            del BF  # before the next is made, for the peak of memory
        for j, k in product(blocks, blocks):
            pair[j, k] += _inner(CF[j], CF[k].T)  # (7)
        for g, entries in self._E.items():
            single[g] = sum(np.trace(N[a, b]) for a, b in entries)  # (8)
            for h, others in self._E.items():
                pair[g, h] = sum(_inner(N[b, e], N[a, f]) for (a, b), (e, f) in product(entries, others))  # (9)
        return single, (pair + pair.T) / 2

    def effects(self, solved: Array) -> Array:
        """Give G Z' a, for all the effects, from vectors a that `solve` gave: (size, c)."""
        layout = self._covariance.layout
        effects = np.zeros((layout.size, solved.shape[1]))
        for stack, shape, G in zip(self._rows.stacks, layout.shapes, self._block_covariances(), strict=False):
            effects[shape.effects] = (stack.Z @ G).mT @ stack.part(solved)
        effects[layout.dense] = self._G @ solved[self._N :]
        return effects

    def effect_covariance(self) -> EffectCovariance:
        """Give G - G Z' V⁻¹ Z G, for all the effects.

        In a block, let R be the errors' covariance and K be ``G Z' U``. The effects move with the dense ones by K D.
        Given those, their covariance is ``G - K Z G``, which would lose its digits if G were far larger than R. It
        equals ``(I - K Z) G (I - K Z)' + K R K'``, which does not.
        """
        layout, blocks, gains = self._covariance.layout, [], []
        for stack, U, M, G in zip(self._rows.stacks, self._U, self._M, self._block_covariances(), strict=False):
            errors = M[len(stack.random) :]
            R = np.tensordot(self._c[-len(errors) :], errors, 1)
            K = (stack.Z @ G).mT @ U
            left = np.eye(len(G)) - K @ stack.Z
            gains.append(K)
            blocks.append(left @ G @ left.mT + K @ R @ K.mT)
        C = self._G @ self._B() if self._d else np.zeros((0, 0))
        return EffectCovariance(layout, blocks, self._rows.dense_to_effects(gains), C)

    def _block_covariances(self) -> list[Array]:
        """Give the covariance of a block's effects, for each stack but the remainder."""
        L = self._covariance.root(self._parameters)
        return [shape.expand(L @ L.T) for shape in self._covariance.layout.shapes]

    def _B(self) -> Array:
        """Write out (2)."""
        work, _ = linalg.lapack.dgetri_lwork(self._d)
        return np.ascontiguousarray(linalg.lapack.dgetri(self._factor, self._pivots, lwork=int(work))[0])

    def _dense_covariance(self) -> Tall:
        """Give G, which is ``sum of c[k] E[k]``."""
        if not self._d:
            return np.zeros((0, 0))
        place = np.arange(self._d)
        parts = [(np.full(len(place[a]), self._c[k]), place[a], place[b]) for k in self._E for a, b in self._E[k]]
        values, i, j = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (i, j)), shape=(self._d, self._d))

    def _times_U(self, values: Array) -> Array:
        result = np.empty(values.shape)
        for stack, U in zip(self._rows.stacks, self._U, strict=True):
            np.matmul(U, stack.part(values), out=stack.part(result))
        return result

    def _matrices(self, stack: Stack) -> Array:
        """Give the block-diagonal matrices M of a stack: the random terms', and then the errors'."""
        covariance = self._covariance
        if covariance.repeats is None or stack.shape is None:
            blocks, m, _ = stack.Z.shape
            errors = np.broadcast_to(np.eye(m), (1, blocks, m, m))
        else:
            errors = covariance.errors.matrices(covariance.error_parameters(self._parameters), stack.shape.rows)
        return np.concatenate([stack.random, errors])


def _inner(a: Array, b: Array) -> float:
    """Give tr(a' b)."""
    return float(np.einsum("ij,ij->", a, b))


def _pair_traces(a: Array, b: Array) -> Array:
    """Give tr(a[j] b[k]) for every j and k, where each is block diagonal, with the shape (B, m, m)."""
    return a.reshape(len(a), -1) @ b.mT.reshape(len(b), -1).T
