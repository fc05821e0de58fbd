"""Long files are read a stretch at a time, and those past a limit are refused before they are split or loaded."""

import pytest
from memory import peak_megabytes

import qrwidgets as qr
import spreadsheets
from qrwidgets.data import size
from qrwidgets.data.log.log_contents import Options
from qrwidgets.data.log.shot_log import ShotLog
from qrwidgets.data.rows import Rows

SHOTS = [(f"{700 + i % 97}.5", str(i % 2)) for i in range(8_000)]
SHAPES = {
    "plain": lambda rows: "v,y\n" + "".join(f"{v},{y}\n" for v, y in rows),
    "quoted": lambda rows: '"v","y"\n' + "".join(f'"{v.replace(".", ",")}","{y}"\n' for v, y in rows),
    "semicolons": lambda rows: "v;y\r\n" + "".join(f"{v.replace('.', ',')};{y}\r\n" for v, y in rows),
    "blanks": lambda rows: "v y\n" + "".join(f"{v} {y}\n" for v, y in rows) + "Tested by JS\n",
    "footer": lambda rows: "Lot 7\n\nv,y\n" + "".join(f"{v},{y}\n" for v, y in rows) + '\nMean,0.5\n"Tested\nby JS"\n',
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_long_file_takes_little_memory_for_each_row(shape, monkeypatch):
    monkeypatch.setattr(size, "AT_A_TIME", 500)
    raw, read = SHAPES[shape](SHOTS).encode(), []
    assert peak_megabytes(lambda: read.append(qr.read_table(raw))) < 1.2  # 150 bytes a row; a list for each takes 180
    assert read[0].to_dict("list") == {"v": [float(v) for v, _ in SHOTS], "y": [int(y) for _, y in SHOTS]}


@pytest.mark.parametrize(
    "text",
    [
        *(make(SHOTS[:9]) for make in SHAPES.values()),
        'plate,v,y,note\nRHA,701,0\n",715.50,1,"big\nhole"\n\n",708,0\nHHA,729,1,ok\n,712,1\nTotal,,3\n',
        "Lot 1\nv,y,v,y\n1,0,2,1\n3,1,4,0\nLot 2\nv,y,v,y\n5,0,6,1\n7,1\n# done\n",
        "lot,dose,dead\nA,1,2\n,2,5\n,4,9\nTotal,,16\nB,1,1\n,2,3\n,4,8\nTotal,,12\n",
    ],
)
@pytest.mark.parametrize("at_a_time", [1, 7])
def test_the_table_does_not_depend_on_the_stretches(text, at_a_time, monkeypatch):
    whole = qr.read_table(text)
    monkeypatch.setattr(size, "AT_A_TIME", at_a_time)
    in_parts = qr.read_table(text)
    assert in_parts.equals(whole) and in_parts.attrs == whole.attrs


@pytest.mark.parametrize("shape", ["plain", "quoted", "semicolons"])
def test_a_table_of_just_the_limit_is_read_and_one_more_row_is_refused_unsplit(shape, monkeypatch):
    monkeypatch.setattr(size, "CELLS", 40)
    padding = "\n;\n" * 3 if shape == "semicolons" else "\n,\n" * 3  # empty rows do not count
    assert len(qr.read_table(SHAPES[shape](SHOTS[:19]) + padding)) == 19
    monkeypatch.setattr(Rows, "collect", None)
    with pytest.raises(qr.DataError, match="the pasted text is too large: it has more than 40 cells"):
        qr.read_table(SHAPES[shape](SHOTS[:20]))


def test_a_long_title_that_would_widen_every_row_is_refused(monkeypatch):
    monkeypatch.setattr(size, "CELLS", 100)
    with pytest.raises(qr.DataError, match="more than 100 cells"):
        qr.read_table(",,,,,,,,,Title\n" + SHAPES["plain"](SHOTS[:19]))


@pytest.mark.parametrize("separator", [",", " "])
def test_too_many_columns_are_refused(separator, monkeypatch):
    def table(width):
        return "\n".join(separator.join(f"{mark}{j}" for j in range(width)) for mark in ("c", "1", "2"))

    monkeypatch.setattr(size, "COLUMNS", 20)
    monkeypatch.setattr(size, "ROW_CELLS", 50)
    assert qr.read_table(table(20)).shape == (2, 20)
    with pytest.raises(qr.DataError, match="more than 20 columns"):
        qr.read_table(table(21))
    monkeypatch.setattr(Rows, "collect", None)
    with pytest.raises(qr.DataError, match="more than 50 columns"):
        qr.read_table(table(51))


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_a_sheet_past_the_limit_is_refused_unloaded(kind, monkeypatch):
    book = spreadsheets.book(kind, {"S": [["v", "y"], *([float(v), int(y)] for v, y in SHOTS[:19])]})
    monkeypatch.setattr(size, "AT_A_TIME", 100)
    monkeypatch.setattr(size, "CELLS", 40)
    assert len(qr.read_table(book)) == 19
    monkeypatch.setattr(size, "CELLS", 39)
    monkeypatch.setattr("qrwidgets.data.workbook.CalamineWorkbook", None)
    with pytest.raises(qr.DataError, match="more than 39 cells"):
        qr.read_table(book)


def test_a_log_past_its_limit_is_refused_and_no_shot_takes_it_there(tmp_path, monkeypatch):
    path, text = tmp_path / "log.csv", b"stimulus,response\n700,1\n690,0\n"
    path.write_bytes(text)
    log = ShotLog(path, Options())
    monkeypatch.setattr(size, "LOG_BYTES", len(text))
    with pytest.raises(qr.DataError):
        log.append(log.read(), 695.0, 1, "")
    assert path.read_bytes() == text and log.read().x == [700, 690]
    monkeypatch.setattr(size, "LOG_BYTES", len(text) - 1)
    with pytest.raises(qr.DataError, match=r"log\.csv is too large"):
        log.read()
