"""Reports on models as an R user would type them. The data are constructed."""

import nbformat
import pandas as pd
import pytest

import qrwidgets as qr
from qrwidgets.reporting import general

DATA = pd.DataFrame({
    "a": list("ppppqqqpq"), "b": list("uuvvuuuvu"), "x": [1.0, 2, 3, 4, 5, 6, 7, 8, 9],
    "dead": [1, 0, 4, 9, 2, 7, 12, 3, 15], "alive": [9, 12, 5, 3, 8, 4, 2, 6, 1],
    "cured": ["no"] * 4 + ["yes"] * 5,
})  # fmt: skip


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """Drawing is most of a report's time, and test_quantile_plots.py covers it."""
    monkeypatch.setattr(general, "_pictures", lambda *_: ())


def words(section):
    return " ".join(repr(section).split())


def test_an_aliased_coefficient_is_a_warning_and_no_finding():
    fit = qr.glm("dead ~ a * b", DATA, "quasipoisson")
    blocks = qr.report(fit)["Conclusion"].blocks
    findings = " ".join(block.words for block in blocks if block.kind == "lead")
    assert "b[T.v] (" in findings and "a[T.q]:b[T.v]" not in findings
    assert [block.words for block in blocks if block.kind != "lead"] == list(fit.warnings)
    assert blocks[-1].kind == "warning" and "a[T.q]:b[T.v]" in blocks[-1].words


def test_the_methods_say_how_a_glm_was_fitted():
    plain = qr.report(qr.glm("dead ~ x", DATA, "poisson"))
    assert "reweighted least squares" in words(plain["Methods"]) and "use_t" not in words(plain["Limits"])
    fit = qr.glm("dead ~ x", DATA, "quasipoisson")
    quasi = qr.report(fit)
    assert f"quasi-likelihood, with a dispersion of {fit.dispersion:.4g}" in words(quasi["Methods"])
    assert "dispersion: pearson" in words(quasi["Methods"]) and "method: ml" not in words(quasi["Methods"])
    assert "use_t" in words(quasi["Limits"])
    firth = words(qr.report(qr.glm("cured ~ x", DATA, "binomial", method="firth"))["Methods"])
    assert "penalised likelihood (Firth, 1993)" in firth and "penalised profile limits" in firth


@pytest.mark.parametrize(
    ("formula", "options", "shown"),
    [
        ("cured ~ x", {"family": "binomial", "method": "firth"}, ["x", "cured"]),
        ("cbind(dead, alive) ~ a * b", {"family": "binomial"}, ["a", "b", "dead", "alive", "(trials)"]),
        ("dead ~ a + offset(log(x))", {"family": "poisson"}, ["a", "x", "dead", "(offset)"]),
    ],
)
def test_the_notebook_holds_every_column_read_and_reruns(formula, options, shown, tmp_path):
    report, scope = qr.report(qr.glm(formula, DATA, **options), tmp_path / "r.ipynb"), {}
    assert list(report["Data"].blocks[-1].cells) == shown
    cells = nbformat.read(tmp_path / "r.ipynb", 4).cells
    exec("\n".join(cell.source for cell in cells if cell.cell_type == "code"), scope)
    assert repr(scope["report"]) == repr(report)


def test_the_warnings_of_marginal_means_reach_their_report():
    fit = qr.glm("cured ~ a + x", DATA, "binomial", method="firth")
    blocks = qr.report(fit.marginal_means("a"))["Conclusion"].blocks
    assert fit.warnings and set(fit.warnings) <= {block.words for block in blocks if block.kind == "warning"}


def test_a_multinomial_fits_limits_are_named_in_words():
    assert "q, x " in words(qr.report(qr.multinomial("a ~ x", DATA))["Limits"])


@pytest.mark.parametrize(("family", "options"), [("poisson", {}), ("binomial", {"trials": 100})])
def test_overdispersion_is_a_warning_until_the_model_allows_for_it(family, options):
    data = {"x": range(8), "wild": [10, 60, 15, 70, 20, 55, 12, 80], "tame": [30, 34, 29, 36, 33, 38, 35, 40]}
    fit = qr.glm("wild ~ x", data, family, **options)
    said = words(qr.report(fit)["Conclusion"])
    assert f"Warning: The responses vary {fit.pearson / 6:.3g} times" in said and f'"quasi{family}"' in said
    for sound in (qr.glm("wild ~ x", data, f"quasi{family}", **options), qr.glm("tame ~ x", data, family, **options)):
        assert "Warning" not in words(qr.report(sound)["Conclusion"])
