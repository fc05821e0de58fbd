"""Models whose largest grouping is eliminated first, so that the others make a dense part. All data are simulated."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from memory import budget, peak_megabytes
from numpy.testing import assert_allclose
from scipy import linalg, stats

import dense_mixed as dense
import qrwidgets as qr
from dense_mixed import same
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.mixed import laplace, layout, linear, products, uncertainty
from qrwidgets.models.mixed.covariance import Covariance
from qrwidgets.models.mixed.formula import MixedFrame
from qrwidgets.models.mixed.linear import LinearProblem
from qrwidgets.models.mixed.repeats import Repeats

DATA = dense.with_responses(dense.messy(2, groups=14)).assign(site=lambda d: d.g // 7, day=lambda d: (d.g + d.t) % 6)
X, y, w = np.c_[np.ones(len(DATA)), DATA.x, DATA.arm], DATA.y.to_numpy(), DATA.w.to_numpy()
R = json.loads((Path(__file__).parents[1] / "from_r" / "crossed.json").read_text("utf-8"))

# The random terms, the errors' correlation, and the number of dense effects.
MODELS = {
    "intercepts": ("(1 | rater) + (1 | g)", "independence", 4),
    "slopes": ("(t | g) + (x | rater)", "independence", 8),
    "three": ("(1 | day) + (t || g) + (x | rater)", "independence", 14),
    "nested in the dense part": ("(1 | site/g)", "independence", 2),
    "nested in the blocks": ("(1 | g/sub) + (1 | rater)", "independence", 4),
    "ar1": ("(1 | g) + (x | rater)", "ar1", 8),
    "exchangeable": ("(1 | rater) + (1 | day)", "exchangeable", 10),
    "unstructured": ("(1 | rater)", "unstructured", 4),
}


@pytest.fixture(params=["array", "sparse"])
def divided(request, monkeypatch):
    """Treat small data as large: have a dense part however little it saves, and work in several chunks."""
    monkeypatch.setattr(layout, "_DENSE_OVERHEAD", 0)
    monkeypatch.setattr(products, "_FULL_ENOUGH", 0 if request.param == "array" else 2)
    with budget(40):
        yield


def covariance_of(bars, data, correlation="independence", known=None):
    rows = MixedFrame.read(f"y ~ 1 + {bars}", data)
    groups, time = (None, None) if correlation == "independence" else ("g", "t")
    return Covariance(rows.terms, Repeats.read(rows, correlation, groups, time), np.ones(len(data)), 1.0, known)


def written_out(covariance, x):
    """Z, the root of G, and R, from the parameters."""
    columns = np.split(covariance.Z, np.cumsum(covariance.layout.widths)[:-1], axis=1)
    Z = [z * (term.codes == j)[:, None] for term, z in zip(covariance.terms, columns, strict=True)
         for j in range(len(term.levels))]  # fmt: skip
    roots, used = [], 0
    for term, factor in zip(covariance.terms, covariance.factors, strict=True):
        roots += [factor.root(x[used : (used := used + len(factor.start))])] * len(term.levels)
    errors, t, kind = covariance.errors, DATA.t.to_numpy(), covariance.repeats and covariance.repeats.kind
    if kind == "unstructured":
        within = (errors.root(x[used:]) @ errors.root(x[used:]).T)[np.ix_(t, t)]
    else:
        lag = np.abs(t[:, None] - t)
        within = errors.variance(x[used:]) * (errors.rho(x[used:]) if kind else 0.0) ** (
            lag if kind == "ar1" else lag > 0
        )
    return np.hstack(Z), linalg.block_diag(*roots), same(DATA.g) * within / np.sqrt(np.outer(w, w))


def responses_covariance(covariance, x):
    Z, L, errors = written_out(covariance, x)
    return Z @ L @ L.T @ Z.T + errors


def somewhere(covariance, seed=0):
    return covariance.start + np.random.default_rng(seed).uniform(-0.4, 0.4, len(covariance.start))


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_the_criterion_and_its_derivatives(name, restricted, divided):
    bars, correlation, dense_effects = MODELS[name]
    covariance = covariance_of(bars, DATA, correlation)
    assert len(covariance.layout.dense) == dense_effects
    problem, x = LinearProblem(X, y, w, covariance, restricted), somewhere(covariance)
    if not restricted:
        x[0] = 0  # a singular G

    def criterion(x):
        return dense.criterion(X, y, responses_covariance(covariance, x), restricted)

    gradient, hessian = problem.at(x).derivatives()
    assert problem.at(x).criterion == pytest.approx(criterion(x), rel=1e-12)
    assert_allclose(gradient, dense.gradient(criterion, x, 1e-5), rtol=1e-6, atol=1e-6)
    step = 1e-5 * np.random.default_rng(1).normal(size=len(x))
    change = problem.at(x + step).derivatives()[0] - problem.at(x - step).derivatives()[0]
    assert_allclose(2 * hessian @ step, change, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize("name", MODELS)
def test_the_effects_and_their_covariance(name, divided):
    covariance = covariance_of(MODELS[name][0], DATA, MODELS[name][1])
    x, where = somewhere(covariance), covariance.layout
    Z, L, _ = written_out(covariance, x)
    gls = LinearProblem(X, y, w, covariance, True).at(x)
    gain = L @ L.T @ Z.T @ np.linalg.inv(responses_covariance(covariance, x))
    blup, expected = gls.blup(), (np.eye(len(L)) - gain @ Z) @ L @ L.T
    assert_allclose(blup.effects, gain @ (y - X @ gls.coef), atol=1e-11)
    assert_allclose(blup.regression, gain @ X, atol=1e-11)
    assert_allclose(covariance.scale_effects(x, blup.effects), L @ blup.effects, atol=1e-12)

    rng = np.random.default_rng(0)
    never_met = where.locate([rng.permutation(term.codes) for term in covariance.terms], len(y))
    for index in (where.index, never_met, never_met[:, :1], never_met[:, -1:], never_met[:0]):
        assert_allclose(blup.conditional_cov.entries(index), expected[index[:, :, None], index[:, None]], atol=1e-11)


@pytest.mark.parametrize("name", ["slopes", "three", "unstructured"])
def test_kenward_and_rogers_adjustment(name, divided):
    covariance = covariance_of(MODELS[name][0], DATA, MODELS[name][1])
    x = somewhere(covariance)
    parts = dense.gradient(lambda x: responses_covariance(covariance, x), x, 1e-5)
    cov, df, scale = dense.kenward_roger(X, responses_covariance(covariance, x), parts, np.eye(3)[1:])
    problem = LinearProblem(X, y, w, covariance, True)
    joint = linalg.block_diag(problem.at(x).cov, np.eye(len(x)))
    ours = uncertainty.Uncertainty(problem, x, joint, "kenward_roger")
    assert_allclose(ours.cov, cov, rtol=1e-7)
    assert_allclose(ours.of_f_test(np.eye(3)[1:]), [df, scale], rtol=1e-6)


@pytest.mark.parametrize("name", ["slopes", "three", "nested in the blocks"])
def test_laplaces_approximation_and_its_gradient(name, divided):
    covariance = covariance_of(MODELS[name][0], DATA, known=1.0)
    assert len(covariance.layout.dense) == MODELS[name][2]
    problem = estimate_of(qr.glm("count ~ x", DATA, "poisson")).problem
    likelihood = laplace.Likelihood(problem, covariance, 1, covariance.factors[0].unit, free_theta=False)
    x = np.r_[1.5, 0.2, somewhere(covariance)]
    coef, parameters = likelihood.split(x)
    Z, L, _ = written_out(covariance, parameters)
    expected = dense.laplace(lambda eta: stats.poisson.logpmf(DATA["count"], np.exp(eta)), problem.X @ coef, Z @ L)
    value, gradient = likelihood.value_and_gradient(x)
    assert value == pytest.approx(expected, abs=1e-4)  # the brute force takes W from differences
    step = 1e-5 * np.random.default_rng(1).normal(size=len(x))
    assert 2 * gradient @ step == pytest.approx(likelihood.value(x + step) - likelihood.value(x - step), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "model", "formula", "options", "order"),
    [
        ("three", qr.lmm, "y ~ x + red + (1 | judge) + (1 | wine) + (1 | day)", {"weights": "w"}, range(4)),
        ("slopes", qr.lmm, "y ~ x + red + (x | wine) + (x | judge)", {"method": "ml"}, [3, 4, 5, 0, 1, 2, 6]),
        ("counts", qr.glmm, "count ~ x + red + (1 | judge) + (1 | wine)", {}, range(2)),
    ],
)
def test_against_lme4(name, model, formula, options, order):
    fit, lme4 = model(formula, R["data"], **options), R[name]
    assert len(estimate_of(fit).covariance.layout.dense) >= 40
    assert fit.deviance == pytest.approx(lme4["deviance"], abs=1e-6)
    assert_allclose(fit.table.iloc[:, :3], np.array(lme4["table"])[:, :3], rtol=1e-4)
    assert_allclose(fit.variances.estimate.iloc[list(order)], lme4["variances"], atol=2e-6)
    assert_allclose(fit.random_effects("1 | wine").estimate, lme4["wine"], atol=2e-6)
    assert_allclose(fit.predict()[:10], lme4["fitted"], rtol=1e-5)


def test_kenward_roger_against_pbkrtest():
    fit = qr.lmm("y ~ x + red + (1 | judge) + (1 | wine)", R["data"], df="kenward_roger")
    assert_allclose(fit.table.iloc[:, :3], np.array(R["kenward_roger"])[:, :3], rtol=1e-5)


def test_pseudo_likelihood_does_not_depend_on_the_division(monkeypatch):
    def results():
        fit = qr.glmm("count ~ x + (1 | g) + (1 | rater)", DATA, method="pseudo")
        tables = fit.table, fit.variances, fit.random_effects("1 | rater"), fit.mean_interval()
        return len(estimate_of(fit).covariance.layout.dense), np.concatenate([np.ravel(table) for table in tables])

    undivided = results()
    monkeypatch.setattr(layout, "_DENSE_OVERHEAD", 0)
    monkeypatch.setattr(uncertainty, "_MOST_KEPT", 0)
    divided = results()
    assert (undivided[0], divided[0]) == (0, 4)
    assert_allclose(divided[1], undivided[1], rtol=1e-6)


@pytest.mark.parametrize("levels", [(8, 5), (130, 12)])
@pytest.mark.parametrize("sds", [(1e4, 2), (2, 1e4), (1e4, 1e4)])
def test_variances_far_larger_than_the_errors_give_the_exact_analysis_of_variance(levels, sds):
    (a, b), rng = levels, np.random.default_rng(4)
    wide = sds[0] * rng.normal(size=(a, 1)) + sds[1] * rng.normal(size=b) + rng.normal(size=levels)
    i, j = np.indices(levels).reshape(2, -1)
    fit = qr.lmm("y ~ 1 + (1 | i) + (1 | j)", {"y": wide.ravel(), "i": i, "j": j})
    rows, columns = wide.mean(axis=1), wide.mean(axis=0)
    error = ((wide - rows[:, None] - columns + wide.mean()) ** 2).sum() / (a - 1) / (b - 1)
    variances = rows.var(ddof=1) - error / b, columns.var(ddof=1) - error / a
    assert_allclose(fit.variances.estimate, [*variances, error], rtol=1e-4)
    shrinkage = variances[0] / rows.var(ddof=1), variances[1] / columns.var(ddof=1)
    leverage = (1 + (a - 1) * shrinkage[0] + (b - 1) * shrinkage[1]) / (a * b)
    assert_allclose(fit.mean_interval().se, np.sqrt(error * leverage), rtol=1e-4)


def test_the_effects_covariance_keeps_its_digits_in_a_block_with_a_huge_variance():
    covariance = covariance_of("(1 | g) + (1 | rater)", DATA)
    x = np.array([1e4, 1.0, 0.0])
    Z, L, _ = written_out(covariance, x)
    expected = np.linalg.inv(Z.T * w @ Z + np.diag(np.diag(L) ** -2.0))  # Henderson's form, in which nothing cancels
    index = covariance.layout.index
    ours = LinearProblem(X, y, w, covariance, True).at(x).blup().conditional_cov.entries(index)
    assert not len(covariance.layout.dense)
    assert_allclose(ours, expected[index[:, :, None], index[:, None]], rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ C(day) + (1 | judge) + (1 | day)", r"cannot estimate \(1 \| day\)"),
        ("y ~ x + (1 | judge) + (1 | wine) + (1 | wine:red)", "cannot tell"),
        ("I(judge % 7 + wine % 5) ~ x + (1 | judge) + (1 | wine)", "residual variance runs to 0"),
    ],
)
def test_a_crossed_model_that_cannot_be_fitted_says_why(formula, message):
    with pytest.raises(qr.Error, match=message):
        qr.lmm(formula, R["data"])


@pytest.mark.parametrize("bars", ["(1 | judge) + (1 | wine)", "(x | judge) + (1 | wine)"])
def test_a_far_start_is_moved_to_minque(bars, monkeypatch):
    monkeypatch.setattr(linear, "_FAR_START", 0)
    data = pd.DataFrame(R["data"])[:300]
    covariance, ones = covariance_of(bars, data), np.ones((300, 1))
    Z, factors = covariance.Z, [data.judge] * covariance.layout.widths[0] + [data.wine]
    M = [same(factors[i]) * np.outer(Z[:, i], Z[:, j]) for i, j in covariance.column_pairs()]
    M = np.array([*(part if np.allclose(part, part.T) else part + part.T for part in M), np.eye(300)])
    Vi = np.linalg.inv(np.tensordot(covariance.components(covariance.start).value, M, 1))
    P = Vi - Vi @ ones @ ones.T @ Vi / Vi.sum()
    minque = np.linalg.solve(np.einsum("jab,kba->jk", P @ M, P @ M), M @ (P @ data.y) @ (P @ data.y))
    start = LinearProblem(ones, data.y.to_numpy(), ones[:, 0], covariance, True)._start()
    assert_allclose(covariance.components(start).value, minque, rtol=1e-8)


def test_a_variance_that_scoring_would_make_negative_stays_at_its_start():
    covariance = covariance_of("(1 | g) + (1 | rater)", DATA)
    assert_allclose(covariance.along_tangent(covariance.start, np.array([-0.6, 1.5, -1.0])), [1, 2, 0])


@pytest.mark.parametrize(("step", "moved"), [([1, 0.5], [np.log(2), 0.25]), ([0, -30], [0, -1.5])])
def test_scoring_moves_rho_only_as_far_as_it_is_linear(step, moved):
    errors = covariance_of("(1 | g)", DATA, "ar1").errors
    assert_allclose(errors.along_tangent(errors.start, np.array(step)) - errors.start, moved)


def groups(n, **levels):
    """Rows in which every level of every grouping occurs, at random."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.permutation(n) % count for name, count in levels.items()})
    effects = sum(rng.normal(size=count)[data[name]] for name, count in levels.items())
    return data.assign(x=rng.normal(size=n), y=effects + rng.normal(size=n), t=np.arange(n))


@pytest.mark.parametrize(
    ("bars", "dense_effects", "largest_block", "parts"),
    [
        ("(1 | small) + (1 | big)", 300, 1, 1),
        ("(x | small) + (1 | middle)", 500, 2, 1),  # effects count, not levels
        ("(1 | few) + (1 | big)", 2, 1, 1),
        ("(1 | big) + (1 | pair)", 0, 3, 5000),
        ("(1 | big) + (1 | pair) + (1 | small)", 300, 3, 1),
        ("(1 | half) + (1 | big)", 2, 1, 2),
        ("(1 | big) + (1 | pair) + (1 | pair:few)", 0, 5, 5000),
    ],
)
def test_only_what_cannot_be_in_small_blocks_is_dense(bars, dense_effects, largest_block, parts):
    data = groups(30_000, big=10_000, middle=500, small=300, few=2)
    where = covariance_of(bars, data.assign(pair=data.big // 2, half=data.big % 2)).layout
    assert len(where.dense) == dense_effects
    assert max(shape.effects.shape[1] for shape in where.shapes) == largest_block
    assert where.independent_parts == parts


def test_nested_groupings_share_blocks_when_the_outer_one_is_too_large_to_be_dense(monkeypatch):
    data = groups(6000, inner=3000).assign(outer=lambda d: d.inner // 100)
    assert len(covariance_of("(1 | outer/inner)", data).layout.dense) == 30
    monkeypatch.setattr(layout, "_MOST_DENSE", 29)
    assert len(covariance_of("(1 | outer/inner)", data).layout.dense) == 0


@pytest.mark.parametrize(
    ("bars", "levels", "options", "message"),
    [
        ("(1 | a) + (1 | g)", {"a": 3001, "g": 5000}, {}, "3,001 random effects of 'a'.* limit is 3,000"),
        ("(x | a) + (x | g)", {"a": 1351, "g": 5000}, {}, "2,702 random effects of 'a'.* limit is 2,700"),
        ("(1 | a)", {"a": 9, "g": 3}, {"correlation": "exchangeable", "groups": "g"}, "6,667 rows into one"),
        ("(1 | a)", {"a": 9, "g": 6}, {"correlation": "exchangeable", "groups": "g"}, "66,666,668 pairs"),
    ],
)
def test_too_large_a_model_is_refused_before_the_work(bars, levels, options, message):
    data = groups(20_000, **levels)

    def refuse():
        with pytest.raises(qr.DataError, match=message):
            qr.lmm(f"y ~ x + {bars}", data, **options)

    assert peak_megabytes(refuse) < 20  # one matrix at the limit takes 72 MB


def test_a_model_at_the_limits_is_accepted(monkeypatch):
    assert len(covariance_of("(1 | a) + (1 | g)", groups(20_000, a=3000, g=5000)).layout.dense) == 3000
    assert covariance_of("(1 | g)", groups(8000, g=2), "exchangeable").layout.shapes[0].rows.shape == (2, 4000)
    monkeypatch.setattr(layout, "_MOST_ENTRIES", 0)
    assert covariance_of("(1 | g)", groups(8000, g=80), "exchangeable").layout.shapes[0].rows.shape == (80, 100)


def test_many_crossed_effects_need_little_memory():
    data = groups(18_000, a=6000, b=150)

    def use():
        fit = qr.lmm("y ~ x + (1 | a) + (1 | b)", data, df="kenward_roger")
        assert_allclose(fit.variances.estimate, 1, atol=0.25)
        assert_allclose(fit.residuals("studentized").std(), 1, atol=0.01)
        assert fit.random_effects("1 | a").se.between(0.45, 0.55).all()  # 1 / sqrt(1 + 3 rows)

    assert peak_megabytes(use) < 40  # a matrix of all the effects takes 300 MB


def test_the_memory_of_quadrature_does_not_grow_with_the_nodes():
    data = groups(2000, g=500).assign(y=lambda d: (d.y > 0).astype(int))
    covariance, problem = (
        covariance_of("(1 | g)", data, known=1.0),
        estimate_of(qr.glm("y ~ x", data, "binomial")).problem,
    )

    def peak(nodes):
        likelihood = laplace.Likelihood(problem, covariance, nodes, 1.0, free_theta=False)
        return peak_megabytes(lambda: likelihood.value_and_gradient(np.array([0.0, 0.0, 1.0])))

    assert peak(100) < 1.5 * peak(3)
