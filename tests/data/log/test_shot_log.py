"""The test log's file: it opens as spreadsheets save it, and a save changes nothing but what it adds."""

import csv
import datetime
import io

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qrwidgets as qr
from qrwidgets.data.log.log_contents import Options
from qrwidgets.data.log.shot_log import ShotLog
from qrwidgets.data.roles import results
from qrwidgets.data.roles.find import find_roles
from spreadsheets import book

PLAN = "Langlie low=672 high=752"
X, Y = [700.5, 675, 688], [1, 0, 1]
PLAIN = "stimulus,response,note\n700.5,1,30° yaw\n675,0,\n688,1,\n"
GERMAN = "Los 7;;\r\n\r\nGeschwindigkeit;Ergebnis;Bemerkung\r\n700,5;CP;30° yaw\r\n675;PP;\r\n688;CP;\r\n"
# Each constructed file holds the shots X and Y. Beside it is how the row of a non-response at 681.25 must begin.
FILES = {
    "plain": (PLAIN.encode(), "681.25,0,,"),
    "byte-order mark": (PLAIN.encode("utf-8-sig"), "681.25,0,,"),
    "ANSI": (PLAIN.encode("cp1252"), "681.25,0,,"),
    "two encodings": (PLAIN.encode().replace(b"675,0,", b"675,0,\xc2\xb5 5\xb0"), "681.25,0,,"),
    "Cyrillic": (PLAIN.replace("30° yaw", "сквозная пробоина").encode("cp1251"), "681.25,0,,"),
    "UTF-16 with tabs": (PLAIN.replace(",", "\t").encode("utf-16"), "681.25\t0\t\t"),
    "old Mac": (PLAIN.replace("\n", "\r").encode(), "681.25,0,,"),
    "no last line end": (PLAIN.rstrip().encode(), "681.25,0,,"),
    "DOS": (PLAIN.encode() + b"\x1a", "681.25,0,,"),
    "capitals": (PLAIN.upper().encode(), "681.25,0,,"),
    "German": (GERMAN.encode("cp1252"), "681,25;PP;;"),
    "declared separator": (b"sep=;\nstimulus;response\n700.5;1\n675;0\n688;1\n", "681.25;0;"),
    "quoted commas": (b'stimulus,response\n"700,5",Yes\n675,No\n688,Yes\n', '"681,25",No,'),
    "summary": (b"shot,velocity,result\n1,700.5,CP\n2,675,PP\n3,688,CP\n\nMean,687.8,\nTested by,JS,\n", ",681.25,PP,"),
    "no test": (b"stimulus,response\n700.5,1\n710,No test\n675,0\n688,1\n690,\n", "681.25,0,"),
    "units row": (b"Velocity,Result\n(m/s),\n700.5,CP\n675,PP\n688,CP\n", "681.25,PP,"),
    "units in cells": (b"velocity,result\n700.5 m/s,CP\n675 m/s,PP\n688 m/s,CP\n", "681.25 m/s,PP,"),
    "marks": (b"velocity,CP,PP\n700.5,X,\n675,,X\n688,X,\n", "681.25,,X,"),
    "dittos": (b'plate,velocity,result\nRHA,700.5,1\n",675,0\n",688,1\n', ",681.25,0,"),
    "long note": (b'stimulus,response,note\n700.5,1,"a\n\nb"\n675,0,"c\n"\n688,1,"d, ""e""\nf"\n', "681.25,0,,"),
    "open quote": (b'stimulus,response,note\n700.5,1,"big hole\n675,0,\n688,1,\n', "681.25,0,,"),
    "unnamed note": (b"stimulus,response\n700.5,1,windy\n675,0\n688,1\n", "681.25,0,,"),
    "own time and plan": (b"time,plan,stimulus,response\n9:10,A,700.5,1\n9:20,A,675,0\n9:30,A,688,1\n", ",,681.25,0,"),
    "numbered ahead": (b"shot,velocity,result\n1,700.5,CP\n2,675,PP\n3,688,CP\n4,,\n5,,\n", ",681.25,PP,"),
}


def opened(tmp_path, content, name="log.csv", **options):
    (tmp_path / name).write_bytes(content)
    return ShotLog(tmp_path / name, Options(**options))


def add(log, *shots):
    for level, result in shots:
        log.append(log.read(), level, result, PLAN)
    return log.read()


def as_fitted(path):
    """The shots that `qrwidgets fit` would take from a file."""
    frame = qr.read_table(path)
    found = results.read(frame, find_roles(frame))
    return found.x.tolist(), found.events.tolist()


def is_subsequence(part, whole):
    rest = iter(whole)
    return all(item in rest for item in part)


@pytest.mark.parametrize("name", FILES)
def test_a_shot_is_added_in_the_files_own_manner_and_nothing_is_lost(tmp_path, name):
    content, row = FILES[name]
    log = opened(tmp_path, content)
    assert (log.read().x, log.read().y, log.read().plan) == (X, Y, "")
    found = add(log, (681.25, 0))
    assert (found.x, found.y, found.plan) == ([*X, 681.25], [*Y, 0], PLAN)
    assert found.lines.rows[found.shots[-1].row.number - 1].startswith(row)
    assert is_subsequence(content, log.path.read_bytes())
    if name != "unnamed note":
        assert as_fitted(log.path) == (found.x, found.y)


@pytest.mark.parametrize("name", FILES)
def test_shots_can_be_undone_and_others_added(tmp_path, name):
    log = opened(tmp_path, FILES[name][0])
    add(log, (681.25, 0))
    once = log.path.read_bytes()
    log.remove_last(add(log, (690, 1)))
    assert log.path.read_bytes() == once
    for left in (3, 2):
        assert log.remove_last(log.read()).x == X[:left]
    found = add(log, (650, 0), (720.125, 1))
    assert (found.x, found.y) == ([700.5, 675, 650, 720.125], [1, 0, 0, 1])


@pytest.mark.parametrize(
    "content",
    [
        b"700.5,1\n675,0\n688,1\n",
        b'700.5,1,"big hole\n675,0,\n688,1,\n',
        b"velocity result note\n700.5 CP a\n675 PP b\n688 CP c\n",
        b'"velocity" "result"\n"1" 700.5 "CP"\n"2" 675 "PP"\n"3" 688 "CP"\n',
        b"velocity,result,velocity,result\n700.5,CP,688,CP\n675,PP,,\n",
    ],
)
def test_a_layout_with_no_place_for_the_plan_still_takes_the_shot(tmp_path, content):
    log = opened(tmp_path, content)
    found = add(log, (681.25, 0))
    assert (found.x, found.y) == ([*X, 681.25], [*Y, 0])
    assert log.path.read_bytes().startswith(content)


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\n",
        b"Lot 7;\nVelocity;Result\n",
        b"Shot,Velocity,Result\n,(m/s),\n1,,\n2,,\n",
        b"stimulus,response\n7,void\n",
    ],
)
def test_a_log_with_no_shots_can_be_filled_and_emptied(tmp_path, content):
    log = opened(tmp_path, content)
    assert log.read().shots == []
    found = add(log, *zip(X, Y, strict=True))
    assert (found.x, found.y, found.plan) == (X, Y, PLAN) and as_fitted(log.path) == (X, Y)
    for _ in X:
        found = log.remove_last(found)
    assert found.shots == []


@pytest.mark.parametrize(
    ("first", "result", "event", "other"),
    [
        ("PP", 1, None, "CP"),
        ("Go", 0, None, "No-go"),
        ("misfire", 1, None, "fire"),
        ("TRUE", 0, None, "FALSE"),
        ("died", 0, None, "survived"),
        ("pass", 1, "fail", "fail"),
        ("cracked", 0, "cracked", "not cracked"),
    ],
)
def test_the_first_of_the_other_result_gets_a_matching_label(tmp_path, first, result, event, other):
    log = opened(tmp_path, f"stimulus,response\n700,{first}\n".encode(), event=event)
    assert add(log, (710, result)).y == [1 - result, result]
    assert pd.read_csv(log.path, dtype=str).response.tolist() == [first, other]


def test_rows_that_do_not_count_are_listed(tmp_path):
    notes = " ".join(opened(tmp_path, FILES["no test"][0]).read().notes)
    assert "no test: row 3" in notes and "missing cells: row 6" in notes


@given(
    st.lists(st.tuples(st.floats(-1e12, 1e12) | st.sampled_from([1.125, 1125, 1e-7]), st.integers(0, 1)), max_size=6),
    st.sampled_from(["", "stimulus;response\n", "Lot 7\nstimulus\tresponse\n"]),
)
def test_any_level_is_kept_exactly(tmp_path_factory, shots, start):
    log = opened(tmp_path_factory.mktemp("log"), start.encode())
    add(log, (2, 0), (3, 1), *shots)
    assert qr.read_table(log.path).stimulus.tolist() == [2, 3, *(level for level, _ in shots)]


@pytest.mark.parametrize("note", ["mean yaw high", "Lot 7", "# 3", "Tested by JS", "3,5", "a;b;c", "V50 reached"])
def test_no_remark_hides_or_changes_a_shot_of_format_1(tmp_path, note):
    text = io.StringIO()
    csv.writer(text).writerows([["note", "stimulus", "response"], [note, 1.125, 1], ["", 1.25, 0], [note, 1.375, 1]])
    assert add(opened(tmp_path, text.getvalue().encode()), (1.625, 0)).x == [1.125, 1.25, 1.375, 1.625]


def test_format_2_is_a_plain_table_that_a_spreadsheet_can_save_again(tmp_path):
    log, start = opened(tmp_path, b""), datetime.datetime.now(datetime.UTC).replace(microsecond=0)
    add(log, *zip(X, Y, strict=True))
    table = pd.read_csv(log.path)
    assert list(table) == ["stimulus", "response", "logged_at", "logged_plan"]
    assert start <= datetime.datetime.fromisoformat(table.logged_at[2]) <= datetime.datetime.now(datetime.UTC)
    table = table.assign(logged_at="21.12.2026 09:15").rename(columns={"logged_plan": "Logged Plan"})
    table.to_csv(log.path, sep=";", decimal=",", index=False, encoding="utf-16")
    found = add(log, (681.25, 0))
    assert found.x == [*X, 681.25] and {shot.plan for shot in found.shots} == {PLAN}


def test_a_change_that_would_not_read_back_is_not_saved(tmp_path):
    content = b"velocity,result,velocity,result\n700.5,CP,688,CP\n675,PP,690,PP\n"
    log = opened(tmp_path, content)
    with pytest.raises(qr.DataError, match="would not read back"):
        log.remove_last(log.read())  # its line holds another shot too
    assert log.path.read_bytes() == content


def test_a_read_only_file_is_not_replaced(tmp_path):
    log = opened(tmp_path, PLAIN.encode())
    log.path.chmod(0o444)
    with pytest.raises(qr.DataError, match="read-only"):
        add(log, (690, 1))
    with pytest.raises(qr.DataError, match="read-only"):
        log.remove_last(log.read())
    assert log.path.read_bytes() == PLAIN.encode()


@pytest.mark.parametrize("name", ["log.xlsx", "log.XLS", "log.ods"])
def test_text_is_not_saved_under_a_workbooks_name(tmp_path, name):
    with pytest.raises(qr.DataError, match=r"\.csv"):
        ShotLog(tmp_path / name, Options())
    log = opened(tmp_path, PLAIN.encode(), name)  # as the first release saved it
    assert log.read().x == X
    with pytest.raises(qr.DataError, match=r"\.csv"):
        add(log, (690, 1))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (book("xlsx", {"log": [["stimulus", "response"], [700, 1]]}), {}, "is a workbook"),
        (b"dose,n,dead\n1,20,2\n2,20,9\n4,20,17\n", {}, "a row for each shot"),
        (PLAIN.encode(), {"stimulus": "height"}, "no 'height'"),
        (b"stimulus,response\n700,1\n675,0\n7oo,1\n", {}, "row 4"),
        (b"stimulus,response\n700,1\n675,0\n688,2\n", {}, "row 4"),
        (b"stimulus,response\n700,pass\n675,fail\n", {}, "event="),
    ],
    ids=range(6),
)
def test_a_file_that_is_no_log_is_refused(tmp_path, content, options, message):
    with pytest.raises(qr.DataError, match=message):
        opened(tmp_path, content, **options).read()
