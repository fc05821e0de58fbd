"""Shots so far from the others that an axis which held them would hide the rest."""

from dataclasses import replace

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.display import listed, number
from qrwidgets.models.quantal.sample import Sample
from qrwidgets.plots.common import Span, padded
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.quantal import draw_shots, draw_spec, heights

# Beyond this many times the width of the other levels, a value would leave them under a sixth of the axis.
_FAR = 5
_FEWEST_LEVELS = 4  # the width of fewer says little
_INSET = 0.025  # the share of the axis between its end and a shot that is drawn there


def readable_span(sample: Sample, spec: float | None, margin: float) -> Span:
    """Give a range of the stimulus that holds the shots and the specification, but for any that are far out."""
    x, _, trials = sample.levels
    if not len(x):  # only controls
        x, trials = np.ones(1), np.ones(1)
    shown = _without_far_shots(sample.transform(x), trials)
    if spec is not None and (spec > 0 or not sample.log):
        at = sample.transform(spec)
        if len(shown) < _FEWEST_LEVELS or max(shown[0] - at, at - shown[-1]) <= _FAR * np.ptp(shown):
            shown = np.append(shown, at)
    low, high = padded(shown, margin=margin)
    return (float(np.exp(low)), float(np.exp(high))) if sample.log else (low, high)


def _without_far_shots(levels: Array, trials: Array) -> Array:
    """Leave out up to two single shots at each end of the sorted levels, if they are far from all that remain."""
    for below, above in ((2, 2), (2, 1), (1, 2), (2, 0), (0, 2), (1, 1), (1, 0), (0, 1)):
        kept = np.arange(below, len(levels) - above)
        if len(kept) < max(_FEWEST_LEVELS, 3 * (below + above)) or (np.delete(trials, kept) > 1).any():
            continue
        rest, ends = levels[kept], np.delete(levels, kept)
        if (np.maximum(rest[0] - ends, ends - rest[-1]) > _FAR * np.ptp(rest)).all():
            return rest
    return levels


def _within(sample: Sample, x: Array, span: Span) -> Array:
    """Bring stimuli that are beyond the span to just inside its ends."""
    low, high = sample.transform(np.array(span))
    ends = np.array([low + _INSET * (high - low), high - _INSET * (high - low)])
    first, last = np.exp(ends) if sample.log else ends
    return np.where(x < span[0], first, np.where(x > span[1], last, x))


def _as_drawn(sample: Sample, span: Span) -> Sample:
    return replace(sample, x=np.where(sample.controls, sample.x, _within(sample, sample.x, span)))


def places(sample: Sample, natural: float, span: Span) -> tuple[Array, Array]:
    """Give the point at which `draw_all_shots` draws each row."""
    drawn = _as_drawn(sample, span)
    return drawn.x, heights(drawn, natural)


def draw_all_shots(pen: Pen, sample: Sample, natural: float, span: Span) -> None:
    """Draw the data. Shots beyond the span stand at its ends, with their stimuli written beside them."""
    draw_shots(pen, _as_drawn(sample, span), natural)
    for side, beyond in (("left", sample.x < span[0]), ("right", sample.x > span[1])):
        rows = np.flatnonzero(beyond & ~sample.controls)
        if len(rows):
            words = _pointing(listed([number(level, 10) for level in np.unique(sample.x[rows])], 2), side)
            x, y = (place[rows[0]] for place in places(sample, natural, span))
            pen.text(f"far {side}", x, y, words, (0, -16 if y > 0.5 else 16), ha=side, va="center")


def draw_any_spec(pen: Pen, sample: Sample, spec: float, span: Span) -> None:
    """Mark the specification, or say where it is if that is beyond the span."""
    draw_spec(pen, spec)
    if not span[0] <= spec <= span[1]:
        side = "left" if spec < span[0] else "right"
        at = float(_within(sample, np.array(spec), span))
        words = _pointing(f"specification {number(spec, 10)}", side)
        pen.text("far specification", at, 0.35, words, ha=side, va="center")


def _pointing(words: str, side: str) -> str:
    return f"← {words}" if side == "left" else f"{words} →"
