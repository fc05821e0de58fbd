"""The two-lot explorer: the G and M tests, and the M test's p-value profile."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.display import Summary, number, resolving_digits
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.groups import agreement
from qrwidgets.models.groups.agreement import Agreement, Tests
from qrwidgets.models.groups.compare import common_span, compare, compare_profile
from qrwidgets.models.groups.contrasts import require_lots
from qrwidgets.models.groups.remarks import gathered
from qrwidgets.models.quantal import cautions
from qrwidgets.models.quantal.build import fit_sample
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.sample import Sample
from qrwidgets.plots.common import Span
from qrwidgets.plots.comparison import draw_lots, draw_profile
from qrwidgets.plots.pen import Pen
from qrwidgets.widgets import source
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer
from qrwidgets.widgets.kit.panel import Panel


@dataclass(frozen=True)
class _View:
    result: HypothesisTest
    fits: list[QuantalFit]
    tests: dict[str, HypothesisTest]
    profile: pd.DataFrame
    span: Span
    warnings: list[str]
    pending: Callable[[Callable[[], None]], "_View"] | None = None


class LotsExplorer(Explorer[_View]):
    """Explore whether two lots differ. `result` is the chosen test, by the likelihood ratio.

    On short tests the panel warns if the calibrated method reaches another verdict.

    Parameters
    ----------
    first, second : QuantalFit
        The lots.
    test : {"m", "g"}
        As in `qrwidgets.compare`.
    link : str, optional
        By default, the fits'.
    shift : float
        Move the second lot's shots by this much (in natural-log units, on a log stimulus).
    alpha : float
        The size of the test.
    correction : bool
        Apply the continuity correction.
    """

    _size = (660, 380)
    _layout = ((1,), (1, 1))

    def __init__(
        self,
        first: QuantalFit,
        second: QuantalFit,
        *,
        test: str = "m",
        link: str | None = None,
        shift: float = 0.0,
        alpha: float = 0.1,
        correction: bool = False,
    ) -> None:
        require_lots((first, second))
        self._samples = first._sample, second._sample
        self._fits = lru_cache(maxsize=1)(partial(_fit_lots, self._samples))
        self._calibrated: dict[Any, Tests] = {}  # the last ones, which the test and its size leave as they are
        low, high = first._sample.transform(np.array(common_span((first, second))))
        self._reach = reach = 0.6 * (high - low)
        self._ends = np.array([low - reach / 2, high + reach / 2])
        super().__init__({
            "test": controls.menu("Test", test, {"m": "M: the same V50", "g": "G: the same curve"}),
            "link": controls.link(link or first.link),
            "correction": controls.correction(correction),
            "shift": controls.slider("Shift lot 2", shift, -reach, reach),
            "alpha": controls.alpha(alpha),
        })  # fmt: skip

    def _compute(self, **values: Any) -> _View:
        fits, correction = self._fits(values["link"], values["shift"]), values["correction"]
        tests = {test: compare(*fits, test=test, correction=correction) for test in ("m", "g")}
        span = self._span(fits[1]._sample)
        profile = compare_profile(*fits, span=span, correction=correction)
        warnings = _named([cautions.quick(fit) for fit in fits])
        view = _View(tests[values["test"]], fits, tests, profile, span, warnings)
        return replace(view, pending=partial(self._complete, view, 1 - values["alpha"]))

    def _complete(self, view: _View, level: float, checkpoint: Callable[[], None]) -> _View:
        """Add what is too slow for a moving slider: the other checks, and on short tests the calibrated ones."""
        warnings = _named([fit.warnings for fit in view.fits])
        key = tuple(view.fits), agreement.draws_for(2, level)
        others = self._calibrated.get(key)
        if others is None:
            others = agreement.second_opinion(view.fits, [0.5], level, "lr", checkpoint=checkpoint)
            self._calibrated = {key: others}
        found = Agreement("lr", {"V50": view.tests["m"], "curve": view.tests["g"]})
        return replace(view, warnings=agreement.disagreements(found, others, level, "lot") + warnings)

    def _same_picture(self, view: _View, finished: _View) -> bool:
        return True

    def _span(self, second: Sample) -> Span:
        """Give the range to show. It grows in steps as the second lot nears an end, and otherwise holds still."""
        x, step, outwards = second.transform(second.x[~second.controls]), self._reach / 2, np.array([-1, 1])
        beyond = outwards * (np.array([x.min(), x.max()]) - self._ends) / step
        low, high = self._ends + outwards * step * np.maximum(np.ceil(beyond + 0.1), 0)
        return (math.exp(low), math.exp(high)) if second.log else (low, high)

    def _draw(self, pens: list[Pen], view: _View) -> None:
        draw_lots(pens[0], view.fits, self.values["test"], view.tests["m"], view.span)
        draw_profile(pens[1], view.fits, view.profile, view.tests["m"], self.values["alpha"], view.span)

    def _describe(self, view: _View) -> Summary:
        values, common = self.values, view.tests["m"].details["common_quantile"]
        v50s = {"V50 of lot 1": view.fits[0].v50, "V50 of lot 2": view.fits[1].v50, "common V50": common}
        tests = {f"{name.upper()} test": f"p = {number(test.p_value, 3)}" for name, test in view.tests.items()}
        what = "V50" if values["test"] == "m" else "curve"
        if agreement.differ(view.result, 1 - values["alpha"]):
            verdict = f"the data show that the lots' {what}s differ."
        else:
            verdict = f"the data do not show that the lots' {what}s differ, which is no proof that they agree."
        notes = list(view.result.notes)
        notes += [
            f"Lot {i} has no zone of mixed results, so its curve is drawn as a step."
            for i, fit in enumerate(view.fits, 1)
            if fit.overlap != "interval"
        ]
        return Panel(
            "Two lots",
            [v50s | tests],
            notes,
            resolving_digits(*view.span),
            [self._word_warning(warning) for warning in view.warnings],
            answer=f"At α = {number(values['alpha'])}, {verdict}",
            routine=_named([fit.notes for fit in view.fits]),
            checking=view.pending is not None,
        )

    def _source(self) -> tuple[str, str]:
        setup = "".join(map(source.fit, self._samples, ("first", "second")))
        return setup, "qr.widgets.LotsExplorer(first, second, "

    def _report_arguments(self, names: Sequence[str] = ("1", "2")) -> tuple[dict[str, QuantalFit], dict[str, Any]]:
        """Give the lots on show, and the arguments with which `qrwidgets.report` reaches the verdicts on show."""
        with self._at_rest() as view:
            if view is None:
                raise NoEstimateError(f"There is no result to save. {self.error}")
            level, correction = round(1 - self.values["alpha"], 12), self.values["correction"]
            return dict(zip(names, view.fits, strict=True)), {"level": level, "method": "lr", "correction": correction}


def _fit_lots(samples: tuple[Sample, Sample], link: str, shift: float) -> list[QuantalFit]:
    return [fit_sample(samples[0], link), fit_sample(_shifted(samples[1], shift), link)]


def _shifted(sample: Sample, shift: float) -> Sample:
    """Move every row but the controls. A row that lands on 0 must not become a control."""
    if not shift:
        return sample
    x = sample.x * np.exp(shift) if sample.log else sample.x + shift
    x = np.where(sample.controls, 0.0, np.where(x == 0, np.finfo(float).tiny, x))
    return replace(sample, x=x, origin="constructed", source=None)


def _named(warnings: Sequence[Sequence[str]]) -> list[str]:
    return gathered({str(lot): own for lot, own in enumerate(warnings, 1)}, "lot")
