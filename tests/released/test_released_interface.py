"""All that the first release made public is still there. Additions are allowed; see docs/compatibility.md."""

import argparse
import json
from pathlib import Path

import pytest
from released import promises

import qrwidgets as qr
from qrwidgets.cli import main

RELEASED = json.loads((Path(__file__).parent / "interface.json").read_text(encoding="utf-8"))


def test_functions_take_the_same_calls():
    breaks = {}
    for name, recorded in RELEASED["functions"].items():
        (function,) = promises.look_up(name)
        breaks[name] = promises.signature_breaks(recorded, promises.parameters(function))
    assert {name: found for name, found in breaks.items() if found} == {}


def test_classes_keep_their_members():
    breaks = {}
    for name, recorded in RELEASED["classes"].items():
        namesakes = [promises.class_breaks(recorded, cls) for cls in promises.look_up(name)]
        breaks[name] = min(namesakes, key=len, default=["it is gone"])
    assert {name: found for name, found in breaks.items() if found} == {}


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_keeps_its_flags(command):
    flags = promises.command_line()[command]
    if command == "report":  # argparse cannot hold the default of a flag that may be repeated, so the next test runs it
        flags["--quantile"]["default"] = "0.5"
    assert promises.flag_breaks(RELEASED["commands"][command], flags) == []


def test_a_report_is_on_the_v50_by_default(tmp_path, capsys):
    shots, printed = str(Path(__file__).parent / "tables/shots.csv"), []
    for flags in ([], ["--quantile", "0.5"]):
        assert main(["report", shots, "--method", "lr", "-o", str(tmp_path / "a.html"), "--overwrite", *flags]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]


def test_exercises_take_the_same_answers():
    for id, names in RELEASED["exercises"].items():
        assert not qr.exercises.check(id, **dict.fromkeys(names, ...)).right


def test_examples_keep_their_values():
    for id, keys in RELEASED["examples"].items():
        assert set(keys) <= set(qr.published.example(id).values), id


def test_data_sets_keep_their_columns():
    for name, columns in RELEASED["datasets"].items():
        assert list(qr.datasets.load(name))[: len(columns)] == columns, name


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, d=3, *, e=4, c=2: 0, True),
        (lambda a, b=1, c=2, **more: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda z, b=1, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_the_check_of_signatures_tells_additions_from_breaks(changed, compatible):
    old = promises.parameters(lambda a, b=1, *, c=2: 0)
    assert (promises.signature_breaks(old, promises.parameters(changed)) == []) == compatible


def test_the_check_of_classes_can_fail():
    class Changed(qr.QuantalFit):
        quantile = None

    recorded = RELEASED["classes"]["qr.QuantalFit"]
    assert promises.class_breaks(recorded, Changed) == ["quantile: it is no longer a method"]
    assert "v50 is no longer an attribute" in promises.class_breaks(recorded, qr.Interval)


def test_the_check_of_flags_tells_additions_from_breaks():
    def flags(name="--link", default="a", choices="ab", **options):
        parser = argparse.ArgumentParser()
        parser.add_argument(name, default=default, choices=choices, **options)
        return promises.flags(parser)

    assert promises.flag_breaks(flags(), flags(choices="abc") | flags("--new")) == []
    for changed in (flags("--curve"), flags(default="b"), flags(choices="a"), flags(required=True)):
        assert len(promises.flag_breaks(flags(), changed)) == 1
