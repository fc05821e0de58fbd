"""Buttons that carry files between the browser and the kernel, which may be on another machine."""

from collections.abc import Callable
from typing import Any

import anywidget
import traitlets

from qrwidgets.data import size
from qrwidgets.errors import Error
from qrwidgets.widgets.kit.canvas import bundle


class _Transfer(anywidget.AnyWidget):
    _esm = bundle("keys.js", "transfer.js")
    _css = bundle("canvas.css", "transfer.css")


class Upload(_Transfer):
    """Hands `receive` a file's name, size and content. A file that is too large is never sent."""

    most = traitlets.Int(size.FILE_BYTES).tag(sync=True)

    def __init__(self, receive: Callable[[str, int, bytes], None]) -> None:
        super().__init__()
        self._receive, self._content = receive, bytearray()
        self.on_msg(self._take)

    def _take(self, _: Any, message: dict[str, Any], buffers: list[Any]) -> None:
        del self._content[message["at"] :]
        self._content += b"".join(buffers)
        if len(self._content) == message["size"] or message["size"] > self.most:
            content, self._content = bytes(self._content), bytearray()
            self._receive(message["name"], message["size"], content)


class Downloads(_Transfer):
    """A button for each kind of file. `make` gives its name and content; one with no name goes to the clipboard."""

    kinds: Any = traitlets.Dict().tag(sync=True)

    def __init__(self, kinds: dict[str, str], make: Callable[[str], tuple[str, bytes]]) -> None:
        super().__init__(kinds=kinds)
        self._make = make
        self.on_msg(self._answer)

    def _answer(self, _: Any, message: dict[str, Any], __: Any) -> None:
        try:
            name, content = self._make(message["kind"])
        except Exception as error:
            said = str(error) if isinstance(error, Error) else f"Unexpected {type(error).__name__}: {error}"
            self.send({"view": message["view"], "error": said})
            if not isinstance(error, Error):
                raise
        else:
            self.send({"view": message["view"], "name": name}, [content])
