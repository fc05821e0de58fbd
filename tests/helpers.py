"""Small things that many tests use."""

import numpy as np
import pandas as pd
import pytest

import every_value
import qrwidgets as qr


def fit_xy(x, y, **options):
    return qr.quantal("y ~ x", {"x": x, "y": y}, **options)


def acceptance(gap=False, shift=0, **options):
    """The ten shots of ARL-TR-7088; with `gap`, their results are constructed to leave one."""
    shots = qr.datasets.load("shots_acceptance")
    if gap:
        shots["penetration"] = (shots.velocity > 717.5).astype(int)
    shots["velocity"] += shift
    return qr.quantal("penetration ~ velocity", shots, **options)


def assert_example(id, computed, relative=1e-6):
    """Hold every checkable value of a published example to its reference, and ignore other keys."""
    values = every_value.checkable(id)
    assert not (lacking := values.keys() - computed.keys()), f"{id}: not computed: {sorted(lacking)}"
    off = {k: (computed[k], v.target) for k, v in values.items() if not v.accepts(computed[k], relative)}
    assert not off, f"{id}: (computed, reference) are {off}"
    every_value.asserted.update((id, key) for key in values)


def limits(interval):
    return np.array([interval.lower, interval.upper])


def point(explorer, kind, x, y, panel=0):
    """Send an explorer the message that its canvas sends for the pointer at a data point."""
    pixel = explorer._picture.pens[panel].ax.transData.transform((x, y)) / explorer._size
    explorer._canvas._handle_custom_msg({"type": kind, "x": pixel[0], "y": pixel[1]}, [])


def click(explorer, x, y, panel=0):
    for kind in ("press", "release"):
        point(explorer, kind, x, y, panel)


def drag(explorer, start, *path, panel=0):
    point(explorer, "press", *start, panel)
    for place in path:
        point(explorer, "drag", *place, panel)
    point(explorer, "release", *path[-1], panel)


def marks(explorer, panel=0):
    """The visible artists of a panel, by key."""
    return {key: mark for key, (mark, _) in explorer._picture.pens[panel]._marks.items() if mark.get_visible()}


def move(explorer, name, value):
    """Move a control as the browser does, and check that the picture or the panel answers."""
    before = explorer._canvas.frame["data"], explorer._panel.value
    explorer.controls[name].value = value
    assert explorer._canvas.frame["data"] != before[0] or explorer._panel.value != before[1]


def rebuilt(explorer):
    scope = {}
    exec(explorer.code(), scope)
    return scope["explorer"]


def assert_reruns(fit):
    """The recorded call, run with nothing but its own script, gives the same fit, notes and call."""
    scope = {"pd": pd, "qr": qr}
    exec(fit.call.script(), scope)
    again = scope["fit"]
    assert (type(again), repr(again), again.call) == (type(fit), repr(fit), fit.call)
    assert (again.notes, again.warnings) == (fit.notes, fit.warnings)
    return again


def assert_common_interface(fit):
    """The members of `qr.Fit` work, and agree with each other."""
    assert isinstance(fit, qr.Fit) and isinstance(fit.formula, str) and fit.call.startswith("qr.")
    with pytest.raises(AttributeError):
        fit.call = ""
    size, rows = np.size(fit.coef), fit.data
    assert fit.cov.shape == (size, size) and len(fit.table) == size
    np.testing.assert_allclose(np.sort(np.ravel(fit.se)) ** 2, np.sort(np.diag(fit.cov)), rtol=1e-9)
    limits = fit.confint(0.9)
    assert limits.attrs["level"] == 0.9 and limits.attrs["method"] and (limits["lower"] <= limits["upper"]).all()
    assert len(fit.predict()) == len(fit.predict(rows)) == len(fit.residuals()) == len(rows)
    draws = fit.simulate(3, seed=1)
    assert draws.shape == (len(rows), 3) and draws.index.equals(rows.index) and draws.attrs["origin"] == "simulated"
    assert draws.equals(fit.simulate(3, seed=1)) and not draws.equals(fit.simulate(3, seed=2))
