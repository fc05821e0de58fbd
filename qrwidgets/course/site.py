"""The course as a folder of pages that need no network, server or kernel."""

import base64
import html
import json
import re
from importlib import resources
from pathlib import Path
from typing import Any

from qrwidgets.course import lessons, prose
from qrwidgets.errors import DataError
from qrwidgets.version import __version__

_RECORD = ".qrwidgets-site"  # the files of the last build, which alone may be replaced
_POLICY = "default-src 'none'; img-src 'self' file:; style-src 'self' file: 'unsafe-inline'"


def build(folder: Path, student: bool = False) -> int:
    """Write the site from the lessons' stored outputs, and count its pages. A student's has no solutions."""
    books = {
        path.name: json.loads(lessons.edition(path, student)) for path in sorted(lessons.masters().glob("*.ipynb"))
    }
    titles = {
        prose.page_name(name): _text(book["cells"][0]["source"]).split("\n")[0].lstrip("# ")
        for name, book in books.items()
    }
    files = {"site.css": (resources.files("qrwidgets.course") / "site.css").read_bytes()}
    for name, book in books.items():
        page = _Page(prose.page_name(name))
        files |= {page.name: page.write(book["cells"], titles).encode(), **page.pictures}
    _save(folder, files)
    return len(books)


class _Page:
    def __init__(self, name: str) -> None:
        self.name = name
        self.pictures: dict[str, bytes] = {}

    def write(self, cells: list[dict[str, Any]], titles: dict[str, str]) -> str:
        body = prose.share_letters("\n".join(map(self._cell, cells)))
        here = ' aria-current="page"'
        links = "".join(
            f'<a href="{page}"{here * (page == self.name)}>{html.escape(title)}</a>' for page, title in titles.items()
        )
        return (
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<title>{html.escape(titles[self.name])} - qrwidgets</title>\n<link rel="stylesheet" href="site.css">\n'
            '</head>\n<body>\n<main>\n<p class="notice">This is a reading copy. To move the sliders and check your '
            f"answers, run <code>qrwidgets lab</code>.</p>\n{body}\n</main>\n"
            f'<nav aria-label="Lessons"><b>qrwidgets {__version__}</b>{links}</nav>\n</body>\n</html>\n'
        )

    def _cell(self, cell: dict[str, Any]) -> str:
        source = _text(cell["source"])
        if cell["cell_type"] == "markdown":
            attached = {name: self._keep(data["image/png"]) for name, data in cell.get("attachments", {}).items()}
            shown = prose.markdown(source, attached)
            return _folded("Solution", shown) if lessons.is_solution(cell) else shown
        # What an exercise's cell says before it is answered is of no use without a kernel.
        results = [] if "exercise" in cell["metadata"].get("tags", ()) else cell.get("outputs", [])
        outputs = "".join(map(self._output, results))
        if not (lessons.is_solution(cell) or cell["metadata"].get("jupyter", {}).get("source_hidden")):
            return prose.python(source) + outputs
        label, code = re.findall(r"\A(?:# (.*) \(click to open\)\n)?((?s:.*))", source)[0]
        if lessons.is_solution(cell):
            return _folded("Solution", prose.python(code) + outputs.replace("<details>", "<details open>"))
        return _folded(label or "Code", prose.python(code)) + outputs

    def _output(self, output: dict[str, Any]) -> str:
        data = output.get("data", {})
        text = html.escape(_text(output.get("text") or data.get("text/plain", "")))
        if "image/png" not in data:
            table = re.sub(r"<style.*?</style>", "", _text(data.get("text/html", "")), flags=re.S)
            return f'<div class="output">{table or f"<pre>{text}</pre>"}</div>'
        width = output["metadata"].get("image/png", {}).get("width")
        image = f'<img src="{self._keep(data["image/png"])}"' + (f' width="{width}"' if width else "")
        if text.startswith("Figure"):
            return f'<figure>{image} alt="{text}"></figure>'
        return f'<figure class="explorer">{image} alt="The explorer, as it opens"><pre>{text}</pre></figure>'

    def _keep(self, png: str | list[str]) -> str:
        name = f"pictures/{self.name.removesuffix('.html')}-{len(self.pictures) + 1}.png"
        self.pictures[name] = base64.b64decode(_text(png))
        return name


def _text(lines: str | list[str]) -> str:
    return "".join(lines)


def _folded(label: str, content: str) -> str:
    return f"<details><summary>{html.escape(label)}</summary>{content}</details>"


def _save(folder: Path, files: dict[str, bytes]) -> None:
    """Replace the last build, and nothing else."""
    record = folder / _RECORD
    try:
        ours = set(record.read_text(encoding="utf-8").splitlines()) if record.is_file() else set()
        if taken := [name for name in files if name not in ours and (folder / name).exists()]:
            raise DataError(f"{folder / taken[0]} exists, and is not from an earlier build. Name another folder.")
        (folder / "pictures").mkdir(parents=True, exist_ok=True)
        record.write_text("\n".join(sorted(ours | set(files))), encoding="utf-8")
        for path in (*folder.glob("*.html"), *folder.glob("pictures/*.png")):
            if path.relative_to(folder).as_posix() in ours - set(files):
                path.unlink()
        for name, content in files.items():
            (folder / name).write_bytes(content)
        record.write_text("\n".join(sorted(files)), encoding="utf-8")
    except OSError as error:
        raise DataError(f"Cannot write the site to {folder}: {error.strerror}. Name another folder.") from error
