"""Going through a long text without a copy of the whole."""

import itertools
from collections.abc import Iterator

from qrwidgets.data import size


def pieces(text: str, start: int = 0, stop: int | None = None) -> Iterator[str]:
    """Cut a text, or a stretch of it, into pieces of whole lines. Only a piece's last line can be very long."""
    stop = len(text) if stop is None else stop
    while start < stop:
        end = text.find("\n", start + size.AT_A_TIME, stop) + 1 or stop
        yield text[start:end]
        start = end


def lines(text: str, start: int = 0, stop: int | None = None) -> Iterator[str]:
    """Give the lines, without their ends."""
    return itertools.chain.from_iterable(piece.removesuffix("\n").split("\n") for piece in pieces(text, start, stop))
