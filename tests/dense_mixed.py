"""Mixed models the slow way, with n by n matrices and general optimisers, and messy data to try them on."""

import numpy as np
import pandas as pd
from scipy import optimize


def messy(seed=0, groups=12, visits=5, sd=1.0):
    """Simulated visits: unbalanced, unsorted, with gaps, a nested `sub` and a crossed `rater`."""
    rng = np.random.default_rng(seed)
    g, t = np.repeat(np.arange(groups), visits), np.tile(np.arange(visits), groups)
    n = len(g)
    data = pd.DataFrame({"g": g, "t": t, "x": rng.normal(size=n), "arm": g % 2})
    data = data.assign(sub=rng.integers(2, size=n), rater=rng.integers(4, size=n), w=rng.uniform(0.5, 2, n))
    u = rng.normal(size=(4, groups + 4))
    effects = (
        1.3 * u[0, g] + 0.6 * u[1, g] * (t - 2) + 0.8 * u[2 + data["sub"], g] + 0.7 * rng.normal(size=4)[data.rater]
    )
    data["eta"] = 0.5 + 0.1 * t + 0.4 * data.x + 0.5 * sd * effects
    data["y"] = 2 * data.eta + 0.6 * rng.normal(size=n)
    return data.sample(frac=0.85, random_state=seed)


def same(*columns):
    return np.prod([np.equal.outer(np.asarray(c), np.asarray(c)) for c in columns], axis=0).astype(float)


def criterion(X, y, V, reml):
    Vi = np.linalg.inv(V)
    A = X.T @ Vi @ X
    r = y - X @ np.linalg.solve(A, X.T @ Vi @ y)
    value = np.linalg.slogdet(2 * np.pi * V)[1] + r @ Vi @ r
    return value + reml * np.linalg.slogdet(A / (2 * np.pi))[1]


def gradient(f, x, h):
    return np.array([(f(x + e) - f(x - e)) / (2 * e.sum()) for e in np.diag(h * np.ones(len(x)))])


def hessian(f, x, h):
    return gradient(lambda z: gradient(f, z, h), x, h)


def kenward_roger(X, V, parts, L):
    """The adjusted covariance, and the df and scale of F, as the 1997 paper writes them."""
    Vi = np.linalg.inv(V)
    C = np.linalg.inv(X.T @ Vi @ X)
    R = Vi - Vi @ X @ C @ X.T @ Vi
    W = np.linalg.inv([[np.trace(R @ a @ R @ b) / 2 for a in parts] for b in parts])
    P = [-X.T @ Vi @ a @ Vi @ X for a in parts]
    theta, q, total, A1, A2 = L.T @ np.linalg.inv(L @ C @ L.T) @ L, len(L), 0, 0, 0
    for (i, j), w in np.ndenumerate(W):
        total = total + w * (X.T @ Vi @ parts[i] @ Vi @ parts[j] @ Vi @ X - P[i] @ C @ P[j])
        a, b = theta @ C @ P[i] @ C, theta @ C @ P[j] @ C
        A1, A2 = A1 + w * np.trace(a) * np.trace(b), A2 + w * np.trace(a @ b)
    B, g = (A1 + 6 * A2) / (2 * q), ((q + 1) * A1 - (q + 4) * A2) / ((q + 2) * A2)
    c1, c2, c3 = (c / (3 * q + 2 * (1 - g)) for c in (g, q - g, q + 2 - g))
    mean, variance = 1 / (1 - A2 / q), 2 / q * (1 + c1 * B) / ((1 - c2 * B) ** 2 * (1 - c3 * B))
    m = 4 + (q + 2) / (q * variance / (2 * mean**2) - 1)
    return C + 2 * C @ total @ C, m, m / (mean * (m - 2))


def laplace(log_density, fixed, A):
    """-2 log likelihood of eta = fixed + A u, given each row's log density as a function of eta."""

    def slopes(u):
        below, at, above = (log_density(fixed + A @ u + d) for d in (-1e-3, 0, 1e-3))
        return u - A.T @ (above - below) / 2e-3, np.eye(len(u)) - (A.T * (above - 2 * at + below) / 1e-6) @ A

    u = optimize.root(slopes, np.zeros(A.shape[1]), jac=True, tol=1e-11).x
    return u @ u - 2 * log_density(fixed + A @ u).sum() + np.linalg.slogdet(slopes(u)[1])[1]


def integrated(log_density, fixed, z, groups):
    """-2 log likelihood with one effect a group, summed over a fine grid."""
    u = np.linspace(-9, 9, 601)
    logs = log_density(fixed + z * u[:, None]) @ pd.get_dummies(groups).to_numpy(float) - u[:, None] ** 2 / 2
    return -2 * np.log(np.exp(logs).sum(axis=0) * (u[1] - u[0]) / np.sqrt(2 * np.pi)).sum()


def with_responses(data):
    """Add simulated counts, events of n trials and positive amounts, whose means follow `eta`."""
    rng, mean = np.random.default_rng(0), np.exp(1 + data.eta / 2)
    n = rng.integers(4, 9, len(data))
    events = rng.binomial(n, 1 / (1 + np.exp(1 - data.eta)))
    return data.assign(count=rng.poisson(mean), n=n, events=events, amount=rng.gamma(8, mean / 8))


def assert_moments(draws, mean, V):
    """Each mean and covariance of the draws is within 5 of its own standard errors of the model's."""
    errors = np.asarray(draws) - np.asarray(mean)[:, None]
    size = errors.shape[1]
    assert np.abs(errors.mean(axis=1) / np.sqrt(np.diag(V) / size)).max() < 5
    products, squares = errors @ errors.T / size, errors**2 @ errors.T**2 / size
    assert np.abs((products - V) / np.sqrt((squares - products**2) / size)).max() < 5
