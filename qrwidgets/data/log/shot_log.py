"""The record of a real test: a text file with a row for each shot, to which shots are added in its own manner."""

import datetime
import re
from collections.abc import Iterator
from pathlib import Path

from qrwidgets.data import labels, size
from qrwidgets.data.cells import as_text, fold, readings
from qrwidgets.data.layout.cell_kinds import is_ditto
from qrwidgets.data.log import log_contents
from qrwidgets.data.log.lines import Lines
from qrwidgets.data.log.log_contents import PLAN, TIME, Contents, Options, cell
from qrwidgets.data.workbook import is_workbook
from qrwidgets.data.write import for_spreadsheets, require_writable, spreadsheet_text, write_atomically
from qrwidgets.errors import ArgumentError, DataError, Error

_WORKBOOKS = (".xlsx", ".xls", ".xlsm", ".xlsb", ".xltx", ".ods", ".fods", ".numbers")
# The usual opposite of a label, for the first shot that has the other result.
_OPPOSITES = (
    "1/0 cp/pp c/p complete/partial yes/no y/n true/false t/f go/no-go fire/no-fire fire/misfire dead/alive hit/miss "
    "positive/negative pos/neg +/- perforated/stopped perf/stop broken/intact failure/runout ja/nein oui/non"
)


class ShotLog:
    """Reads and changes the file. The file is the only state, so whatever else is in it is kept."""

    def __init__(self, path: Path, options: Options) -> None:
        stimulus, response = str(options.stimulus).strip(), str(options.response).strip()
        if stimulus == response or not stimulus or not response:
            raise ArgumentError("stimulus and response must be two different column names.")
        self.path, self.options = path, options._replace(stimulus=stimulus, response=response)
        if not path.parent.is_dir():
            raise DataError(f"There is no folder {path.parent} to save the log in.")
        if not path.exists():
            self.require_writable()

    def read(self) -> Contents:
        """Give all that the log holds. A file that does not exist has a header and no shots."""
        try:
            with self.path.open("rb") as file:
                raw = file.read(size.LOG_BYTES + 1)
        except FileNotFoundError:
            raw = b""
        except OSError as error:
            raise DataError(f"Cannot read {self.path}: {error.strerror}.") from error
        size.require_at_most(len(raw), size.LOG_BYTES, self.path.name, "bytes")
        if is_workbook(raw):
            raise DataError(f"{self.path.name} is a workbook, and a log is a text file. Save the sheet as CSV.")
        if not raw.strip(b"\xef\xbb\xbf\r\n\t ,;"):
            names = [spreadsheet_text(name) for name in self.options[:2]]
            header = Lines((), ",", "utf-8").with_row(0, names).rows[0]
            raw = header.encode(self.options.encoding) if self.options.encoding else for_spreadsheets(header)
        return log_contents.read(raw, self.path.name, self.options)

    def require_writable(self) -> None:
        """Refuse a file that is read-only, or whose name promises a workbook."""
        if self.path.suffix.lower() in _WORKBOOKS:
            raise DataError(f"A log is saved as text, so it cannot be called {self.path.name}. End its name in .csv.")
        require_writable(self.path)

    def append(self, log: Contents, level: float, result: int, plan: str) -> Contents:
        """Add a shot to the log that was just read, save it, and give it as it then is."""
        self.require_writable()
        shots = [*zip(log.x, log.y, strict=True), (level, result)]
        for lines in self._with_shot(log, level, result, plan):
            if saved := self._save_if_right(lines, shots, len(log.rows) + 1):
                return saved
        raise self._not_kept("added")

    def remove_last(self, log: Contents) -> Contents:
        """Remove the last shot of the log that was just read, save it, and give it as it then is."""
        self.require_writable()
        lines = log.lines.without_row(log.shots[-1].row.number)
        if saved := self._save_if_right(lines, list(zip(log.x, log.y, strict=True))[:-1], len(log.rows) - 1):
            return saved
        raise self._not_kept("removed")

    def _with_shot(self, log: Contents, level: float, result: int, plan: str) -> Iterator[Lines]:
        """Give the file with a shot added: first with its time and plan, then without, for a layout with no room."""
        if not set(log.roles.columns()) <= set(log.places):
            return
        cells = _result_cells(log, result)
        cells[log.places[log.roles.stimulus]] = _level_text(log, level, self.options.decimal)
        now = datetime.datetime.now().astimezone().isoformat(timespec="seconds")
        rows = [*filter(None, [log.header]), *log.table]
        width = max(len(row.cells) for row in rows)
        missing = [name for name in (TIME, PLAN) if name not in log.places]
        places = log.places | {name: width + i for i, name in enumerate(missing)}
        stamped = cells | {places[TIME]: now, places[PLAN]: plan}
        if not missing:
            yield log.lines.with_row(_last_used(log), _row(stamped, width))
        elif log.header is not None and log.lines.separator != " " and _is_one_block(log):
            added = {row.number: [""] * (width + len(missing) - len(row.cells)) for row in log.table}
            added[log.header.number] = [""] * (width - len(log.header.cells)) + missing
            yield log.lines.with_cells(added).with_row(_last_used(log), _row(stamped, width + len(missing)))
        yield log.lines.with_row(_last_used(log), _row(cells, width))

    def _save_if_right(self, lines: Lines, shots: list[tuple[float, int]], rows: int) -> Contents | None:
        """Replace the file only if its new content reads back as these shots, among so many rows."""
        try:
            content = lines.content()
            found = log_contents.read(content, self.path.name, self.options)
        except (Error, UnicodeError):
            return None
        if list(zip(found.x, found.y, strict=True)) != shots or len(found.rows) != rows:
            return None
        write_atomically(self.path, content)
        return found

    def _not_kept(self, done: str) -> DataError:
        return DataError(
            f"With the shot {done}, {self.path.name} would not read back as it should. Make the change in the file "
            "itself, or keep the log as one plain table with a row of names above it."
        )


def _row(cells: dict[int, str], width: int) -> list[str]:
    return [cells.get(place, "") for place in range(max(width, max(cells) + 1))]


def _is_one_block(log: Contents) -> bool:
    return len({row.number for row in log.table}) == len(log.table)


def _last_used(log: Contents) -> int:
    """Give the number of the row below which a shot goes: above any summary, and any rows that are still blank."""
    places = [log.places[name] for name in log.roles.columns()]
    used = [row for row in log.table if any(cell(row, place) for place in places) or not _is_one_block(log)]
    return max(row.number for row in used or [log.header or log.table[-1]])


def _level_text(log: Contents, level: float, decimal: str | None) -> str:
    """Write a level with the file's decimal mark and unit, and so that it has only one reading."""
    mark = decimal or _decimal_mark(log)
    text = as_text(float(level)).replace(".", mark)
    if None not in readings(text) and mark in text and (mark == "," or log.lines.separator != ","):
        text += "0"  # 1,125 could be 1125, and 1,1250 cannot
    place = log.places[log.roles.stimulus]
    has_unit = log.unit and any(cell(shot.row, place).endswith(log.unit) for shot in log.shots)
    return f"{text} {log.unit}" if has_unit else text


def _decimal_mark(log: Contents) -> str:
    """Take the mark of the levels so far, or else of other numbers. Semicolons go with decimal commas."""
    levels = [cell(row, log.places[log.roles.stimulus]).removesuffix(log.unit).strip() for row in log.table]
    others = [] if log.lines.separator == "," else [text for row in log.table for text in row.cells]
    for text in (*levels, *others):
        point, comma = readings(text)
        if (point is None) != (comma is None):
            return "," if point is None else "."
    return "," if log.lines.separator == ";" else "."


def _result_cells(log: Contents, result: int) -> dict[int, str]:
    """Write a result as the log's own rows do, by the position of each cell."""
    roles = log.roles
    places = [log.places[name] for name in roles.columns() if name != roles.stimulus]
    examples = {}
    for shot in {shot.row.number: shot for shot in log.shots}.values():  # of blocks side by side, the last
        cells = {place: cell(shot.row, place) for place in places}
        if any(cells.values()) and not any(map(is_ditto, cells.values())):
            examples[shot.result] = cells
    if result in examples:
        return examples[result]
    event = "1" if roles.event is None else as_text(roles.event)
    if not examples:
        return {places[0]: spreadsheet_text(event) if result else _opposite(event)}
    other = examples[1 - result]
    if roles.response is not None and roles.non_responses is not None:
        return other | {places[0]: other[places[1]], places[1]: other[places[0]]}
    label = spreadsheet_text(event) if result and roles.event is not None else _opposite(other[places[0]])
    return other | {places[0]: label}


def _opposite(label: str) -> str:
    """Give a label for the other result, in the same capitals."""
    key = labels.key(label)
    if ratio := re.fullmatch(r"([01])(/1|[.,]0+)", key):
        return f"{1 - int(ratio[1])}{ratio[2]}"
    found = f"not {label}"
    if pair := labels.known_pair([key]):
        found = max(sorted(pair[1] if key in pair[0] else pair[0]), key=len)
    for yes, no in (words.split("/") for words in reversed(_OPPOSITES.split())):
        found = {labels.key(yes): no, labels.key(no): yes}.get(key, found)
    if label.isupper():
        return found.upper()
    return found if label == fold(label) else found.capitalize()
