"""Sheets as people lay them out. All are constructed. " / " is a line break, and each is saved in several ways."""

import re

import numpy as np
import pandas as pd
import pytest

import qrwidgets as qr
import spreadsheets
from qrwidgets.data.cells import as_text

SHOTS = "velocity,result / 701,0 / 715,1 / 708,0 / 729,1"
LOTS = "lot,velocity,result / A,701,PP / A,715,CP / B,708,PP / B,729,CP"
COUNTS = "dose,n,dead / 1,20,2 / 2,20,6 / 4,20,11 / 8,20,18"
STRAINS = "strain,dose,n,dead / S,1,20,2 / S,2,20,6 / R,4,20,11 / R,8,20,18"


def text(sheet):
    return sheet.replace(" / ", "\n") + "\n"


def saved(sheet):
    """Give a sheet with each separator, with its rows padded as a spreadsheet pads them, and as a workbook."""
    rows = [line.split(",") for line in sheet.split(" / ")]
    padded = [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]
    yield text(sheet)
    yield text(sheet).replace(",", "\t")
    yield "\n".join(map(";".join, padded))
    stored = [[float(c) if re.fullmatch(r"-?[\d.]+", c) else c or None for c in row] for row in rows]
    yield spreadsheets.book("xls", {"S": stored})


def shown(frame):
    rows = [["" if pd.isna(cell) else as_text(cell) for cell in row] for row in frame.itertuples(index=False)]
    return " / ".join(",".join(row) for row in [frame.columns, *rows])


def check(sheet, expected=None, note=None):
    for source in saved(sheet):
        frame = qr.read_table(source)
        assert shown(frame) == (expected or sheet), source
        assert note is None or note in " ".join(frame.attrs["notes"]), source


@pytest.mark.parametrize(
    "sheet",
    [
        "velocity,result / 701 m/s,PP / 715 m/s,CP / 708 m/s,PP",
        "shot,velocity / 1,701 m/s / 2,715 m/s / 3,708 m/s",
        "dilution,infected / 1:4,8/8 / 1:16,7/8 / 1:64,3/8 / 1:256,0/8",
        "dilution,wells / 10^-1,8/8 / 10^-2,5/8 / 10^-3,1/8",
        "dilution,wells / Neat,8/8 / 1/10,5/8 / 1/100,1/8",
        "conc,mortality / Control,0% / 0.5%,10% / 1%,45% / 2%,90%",
        "dose,dead / Control,0/20 / 1,2/20 / 2,6/20",
        "dose,dead / Acetone,0/20 / 500 µg/L,2/20 / 1 mg/L,6/20 / 2 mg/L,9/20",
        "dose,n,dead / Control,20,0 / 1,20,2 / 2,20,6",
        "dose,state / Control,alive / 1,dead / 2,dead / 4,dead",
        "dose,dead,alive / Control,,X / 1,X, / 2,X,",
        "velocity,CP,PP / 701,,X / 715,X, / 708,,X / 729,X,",
        "CP,PP,velocity / X,,715 / ,X,701 / ,X,708 / X,,729 / ,X,700",
        "height,go,no go,remarks / 10 cm,,x, / 20 cm,x,, / 15 cm,,x,",
        "velocity,result / No test,No test / 701,PP / 715,CP / 690,No test",
        "dose,24h,48h / 1,2,3 / 2,4,5 / 4,6,9",
        "Control,Treated / 1,2 / 2,4",
        "dose,24 h,48 h / 1 mg,10%,20% / 2 mg,30%,60%",
        "serum,1:10,1:20 / A,7/8,5/8 / B,6/8,2/8",
        "dose,1,2,3 / 10,1,0,2 / 20,3,4,2 / 40,6,7,5",
        "Conc (mg/L),24,48,72 / Control,0,0,1 / 20,3,4,5 / 40,6,7,8",
    ],
)
def test_the_header_is_found_above_quantities(sheet):
    check(sheet)
    check(f"Bench 4 /  / {sheet}", sheet, "Bench 4")
    check(f"Laboratory,North / {sheet}", sheet, "North")


def test_a_header_may_have_the_words_that_stand_for_a_dose():
    check("Control,Vehicle / 1,2 / 2,4")
    check("Solvent,Result / 1,CP / 2,PP")


def test_a_control_row_is_data_in_a_table_with_no_header():
    check("Control,20,0 / 1,20,2 / 2,20,6", "column 1,column 2,column 3 / Control,20,0 / 1,20,2 / 2,20,6")
    check("Control,0/20 / 1:10,2/20 / 1:5,6/20", "column 1,column 2 / Control,0/20 / 1:10,2/20 / 1:5,6/20")


@pytest.mark.parametrize(
    "sheet",
    [",1,2,3 / 10,1,0,2 / 20,3,4,2", "Isolate,24,48 / A,1,0 / B,3,4", "x,24,48 / 1,1/8,2/8 / 2,3/8,4/8 / 4,5/8,8/8"],
)
def test_a_first_row_that_could_be_either_is_asked_about(sheet):
    for source in saved(sheet):
        with pytest.raises(qr.DataError, match=r"header=1.*header=False"):
            qr.read_table(source)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Shot,Velocity,Result / No.,(m/s),1=CP", "Shot No.,Velocity (m/s),Result (1=CP)"),
        (",Velocity, / Shot,(m/s),Result", "Shot,Velocity (m/s),Result"),
        ("Velocity,, / m/s,Yaw,Result", "Velocity (m/s),Yaw,Result"),
        ("Shot,Velocity,Result / Shot,(m/s),Result", "Shot,Velocity (m/s),Result"),
        ("Shot,Striking,Result / ,velocity, / ,(m/s),", "Shot,Striking velocity,Result"),
        ("Dose,Number,Number / (mg/L),dead,tested", "Dose (mg/L),Number dead,Number tested"),
        ("Dose,Number, / ,dead,tested", "Dose,Number dead,Number tested"),
        (",No.,% / Dose,tested,dead", "Dose,No. tested,% dead"),
        ("Dose,Dead, / ,24 h,48 h", "Dose,Dead 24 h,Dead 48 h"),
        (",Dead, / Dose,24 h,48 h", "Dose,Dead 24 h,Dead 48 h"),
        ("Dose,Dead, / ,24,48", "Dose,Dead 24,Dead 48"),
        ("Dose,Rep,Rep / (mg/L),1,2", "Dose (mg/L),Rep 1,Rep 2"),
        ("Dose,Dead, / mg/L,n,%", "Dose (mg/L),Dead n,Dead (%)"),
        (",24 h,48 h / Dose,dead,dead", "Dose,24 h dead,48 h dead"),
        ("Assay 4 / Dose,Dead, / ,24 h,48 h", "Dose,Dead 24 h,Dead 48 h"),
        # Names that are enough by themselves are as they always were.
        ("Dose,Tested,Dead / (mg/L),,", "Dose,Tested,Dead"),
        (",Counts, / dose,n,dead", "dose,n,dead"),
        ("Assay 4 / dose,24h,48h", "dose,24h,48h"),
        ("Operator,JS / ,v,hit", "column 1,v,hit"),
    ],
)
def test_a_header_of_several_rows(header, names):
    check(f"{header} / 5,9,1 / 7,8,0 / 9,9,1", f"{names} / 5,9,1 / 7,8,0 / 9,9,1")


@pytest.mark.parametrize(
    "upper", [",Rep 1,,Rep 2,", ",,Rep 1,,Rep 2", ",Rep 1,Rep 1,Rep 2,Rep 2", "Assay 4 /  / ,Rep 1,,Rep 2"]
)
def test_a_name_that_spans_columns(upper):
    body = "1,2,10,3,10 / 2,5,10,4,10"
    check(f"{upper} / dose,dead,n,dead,n / {body}", f"dose,Rep 1 dead,Rep 1 n,Rep 2 dead,Rep 2 n / {body}")


def test_a_merged_header():
    rows = [["Dose", "Dead", None], [None, "24 h", "48 h"], [1, 2, 3], [2, 4, 5]]
    for merge in ("B1:C1", "A1:A2"):
        assert list(qr.read_table(spreadsheets.book("xlsx", {"S": rows}, merge))) == ["Dose", "Dead 24 h", "Dead 48 h"]
    check("Velocity,Result, / (m/s),CP,PP / 701,,X / 715,X,", "Velocity (m/s),Result CP,Result PP / 701,,X / 715,X,")


STACKED = "shot,v,result / 1,701,PP / 2,715,CP / 3,708,PP / 4,729,CP / 5,712,CP"


@pytest.mark.parametrize(
    ("sheet", "expected"),
    [
        ("shot,v,result,shot,v,result / 1,701,PP,4,729,CP / 2,715,CP,5,712,CP / 3,708,PP", STACKED),
        ("shot,v,result,,Shot,V,Result / 1,701,PP,,4,729,CP / 2,715,CP,,5,712,CP / 3,708,PP", STACKED),
        ("shot,v,result,shot,v,result / 1,701,PP,2,715,CP / 3,708,PP,4,729,CP / 5,712,CP", STACKED),
        ("shot,v,result,shot,v,result,shot,v,result / 1,701,PP,3,708,PP,5,712,CP / 2,715,CP,4,729,CP", STACKED),
        (
            "Lot 7 / shot,v,result,shot,v,result / ,(m/s),,,(m/s) / 1,701,PP,4,729,CP / 2,715,CP,5,712,CP / 3,708,PP",
            STACKED,
        ),
        (
            "shot,v,result,shot,v,result / 1,701,PP,4,729,CP / 2,715,CP,5,712,CP / 3,708,PP,Mean,713 / V50,,,,711",
            STACKED,
        ),
        ("v,hit,v,hit / 701,0,729,1 / 715,1", "v,hit,block / 701,0,block 1 / 715,1,block 1 / 729,1,block 2"),
        (
            "Lot A,,,Lot B / v,hit,,v,hit / 701,0,,729,1 / 715,1,,700,0 / Mean,0.5,,710,1",
            "v,hit,block / 701,0,Lot A / 715,1,Lot A / 729,1,Lot B / 700,0,Lot B / 710,1,Lot B",
        ),
        (
            "Lot,7,Lot,8 /  / shot,v,shot,v / 1,701,3,729 / 2,715,4,700",
            "shot,v,block / 1,701,Lot 7 / 2,715,Lot 7 / 3,729,Lot 8 / 4,700,Lot 8",
        ),
        (
            "shot,v,shot,v,notes / 1,701,3,729,windy / 2,715,4,700",
            "shot,v,notes / 1,701,windy / 2,715, / 3,729,windy / 4,700,",
        ),
    ],
)
def test_blocks_side_by_side_are_stacked(sheet, expected):
    check(sheet, expected, "side by side")


def test_sections_in_different_units_are_refused():
    with pytest.raises(qr.DataError, match=r"Row 6 .* other units \(ft/s\)"):
        qr.read_table(text("v,hit / m/s / 701,0 / 715,1 / v,hit / ft/s / 2301,0 / 2350,1"))


def test_inch_marks_above_dittos():
    check('size,v / 1/2",701 / ",715 / 3/4",708 / ",729', 'size,v / 1/2",701 / 1/2",715 / 3/4",708 / 3/4",729')
    with pytest.raises(qr.DataError, match=r"Row 2.*quotation mark"):
        qr.read_table(text('size,v,hit / "thin,701,0 / 3/4",708,1 / 1,729,1'))


def test_a_repeat_of_some_columns_stays_wide():
    check("dose,dead,n,dead,n / 1,2,10,3,10 / 2,5,10,4,10", "dose,dead,n,dead (2),n (2) / 1,2,10,3,10 / 2,5,10,4,10")
    check(",dead,n,dead,n / 1,2,10,3,10 / 2,5,10,4,10", "column 1,dead,n,dead (2),n (2) / 1,2,10,3,10 / 2,5,10,4,10")


def test_an_error_in_a_later_block_names_the_files_row():
    frame = qr.read_table(text("shot,v,hit,shot,v,hit / 1,701,0,4,729,1 / 2,715,1,5,7l2,1 / 3,708,0"))
    assert frame.attrs["file_rows"] == (2, 3, 4, 2, 3)
    with pytest.raises(qr.DataError, match="row 3 of the pasted text, 'v' has '7l2'"):
        qr.glm("hit ~ v", frame, "binomial")


TITLED = "dose,dead,section / 1,2,{0} / 2,6,{0} / 4,3,{1} / 8,9,{1}"


@pytest.mark.parametrize(
    ("sheet", "expected"),
    [
        ("shot,v,result / 1,701,PP / 2,715,CP / 3,708,PP / shot,v,result / 4,729,CP / 5,712,CP", STACKED),
        (
            "Firing record,Page 1 / shot,v,result / ,m/s / 1,701,PP / 2,715,CP / 3,708,PP / Signed,JS /  / "
            "Firing record,Page 2 / shot,v,result / ,m/s / 4,729,CP / 5,712,CP",
            STACKED,
        ),
        ("shot,v,result / 1,701,PP / 2,715,CP / 3,708,PP / shot,result,v / 4,CP,729 / 5,CP,712", STACKED),
        ("dose,dead / 1,2 / 2,6 /  / dose,dead / 4,3 / 8,9", TITLED.format("section 1", "section 2")),
        (
            "Assay 4 / Kisumu / dose,dead / 1,2 / 2,6 / Total,8 /  / Field / dose,dead / 4,3 / 8,9 / Total,12",
            TITLED.format("Kisumu", "Field"),
        ),
        (
            "Lot,7 / Date,3 May / dose,dead / 1,2 / 2,6 / Lot,8 / Date,4 May / dose,dead / 4,3 / 8,9",
            TITLED.format("Lot 7", "Lot 8"),
        ),
        ("dose,dead / Males / 1,2 / 2,6 / Females / 4,3 / 8,9", TITLED.format("Males", "Females")),
        ("dose,dead / 24 h / 1,2 / 2,6 / 48 h / 4,3 / 8,9", TITLED.format("24 h", "48 h")),
        ("dose,dead / Strain,S / 1,2 / 2,6 / Strain,R / 4,3 / 8,9", TITLED.format("Strain S", "Strain R")),
        ("Lot A / dose,dead / 1,2 / 2,6 /  / Lot B / 4,3 / 8,9", TITLED.format("Lot A", "Lot B")),
        ("strain,dose,n,dead / S / ,1,20,2 / ,2,20,6 / R / ,4,20,11 / ,8,20,18", STRAINS),
    ],
)
def test_sections_below_one_another(sheet, expected):
    check(sheet, expected, "sections")


@pytest.mark.parametrize("mark", ['"', "''", "〃", '-"-', "ditto", "do.", "”", "Ditto"])
def test_ditto_marks(mark):
    sheet = "plate,angle,v,note / RHA,30,701,ok / @,@,715,@ / @,45,@,bulge / HHA,@,729,@ / @,@,@,@"
    expected = "plate,angle,v,note / RHA,30,701,ok / RHA,30,715,ok / RHA,45,715,bulge / HHA,45,729,bulge"
    check(sheet.replace("@", mark), expected + " / HHA,45,729,bulge", "3 in 'plate'")


@pytest.mark.parametrize(
    ("content", "cells"),
    [
        ('v,hit,note\n700,1,"big hole\n675,0,\n688,1,\n', ['"big hole', "", ""]),
        ('v,hit,note\n700,1,"big hole\n675,0\n688,1,"a, b"\n', ['"big hole', "", "a, b"]),
        ('v,hit,note\n700,1,2" hole\n675,0,\n688,1,3" hole\n', ['2" hole', "", '3" hole']),
        ('v,hit,note\n700,1,"big\nhole"\n675,0,"\n688,1,""""\n', ["big hole"] * 3),
        ('v,hit,note\n700,1,"\nhole"\n675,0,", or so"\n688,1,","\n', ["hole", ", or so", ","]),
        ('v,hit,note\n700,1,"big hole\n675,0,"\n688,1,x\n', ['"big hole', '"big hole', "x"]),
    ],
)
def test_no_quotation_mark_swallows_a_row(content, cells):
    frame = qr.read_table(content)
    assert frame.v.tolist() == [700, 675, 688] and frame.note.fillna("").tolist() == cells


@pytest.mark.parametrize(
    ("sheet", "expected"),
    [
        ("strain,dose,n,dead / S,1,20,2 / ,2,20,6 / R,4,20,11 / ,8,20,18", STRAINS),
        ("lot,v / 7,701 / ,715 / ,708 / 8,729 / ,700", "lot,v / 7,701 / 7,715 / 7,708 / 8,729 / 8,700"),
        ("shot,plate,v / 1,RHA,701 / 2,,715 / 3,,708", "shot,plate,v / 1,RHA,701 / 2,RHA,715 / 3,RHA,708"),
        ("dose,rep,dead / 1,A,2 / ,B,3 / 2,A,5 / ,B,7", "dose,rep,dead / 1,A,2 / 1,B,3 / 2,A,5 / 2,B,7"),
        (
            "oil,strain,x / neem,S,1 / ,,2 / ,R,3 / ,,4 / clove,R,5 / ,,6",
            "oil,strain,x / neem,S,1 / neem,S,2 / neem,R,3 / neem,R,4 / clove,R,5 / clove,R,6",
        ),
    ],
)
def test_a_label_on_a_groups_first_row_is_filled_down(sheet, expected):
    check(sheet, expected, "filled from above")


@pytest.mark.parametrize(
    "sheet",
    [
        "lot,v,hit / A,701,0 / A,715,1 / ,708,0 / B,729,1",
        "v,hit / 701,0 / ,1 / 708,0 / 729,1 / 712,1",
        "v,hit / 701,0 / ,1 / 708,0 / ,1",
        "notes,v,hit / new barrel,701,0 / ,715,1 / windy,708,0 / ,729,1",
        "treatment,dose,dead / Control,0,0 / ,1,2 / ,2,6",
        "v,hit,lot / 701,0,A / 715,1, / 708,0,B / 729,1,",
    ],
)
def test_other_blanks_stay_missing(sheet):
    check(sheet)


@pytest.mark.parametrize(
    ("table", "below"),
    [
        (SHOTS, "Mean,714.1"),
        (SHOTS, "V50,714.1 / Std dev,12 / Zone of mixed results,7 / Tested by,J. Smith / Date,2024-05-01"),
        (SHOTS, "V50 = 714.1 m/s"),
        (SHOTS, "713.25,Mean"),
        (SHOTS, " / Mean,SD / 713.25,1"),
        (SHOTS, "V50 / 714.1"),
        (SHOTS, "Tested by,Smith,Range 2,3 May"),
        (SHOTS, "Weather,fine / * chronograph reset before the last shot"),
        (SHOTS, "Ballistic limit,714 / No. of shots,4 / Complete,2"),
        (SHOTS, " / Quantiles / probability,estimate / 0.1,690 / 0.5,711 / 0.9,730 / 0.95,735 / 0.99,744"),
        (LOTS, "Highest partial,708,PP / Lowest complete,715,CP"),
        (LOTS, " / thickness,hardness / 10,480 / 12,500"),
        (STRAINS, "Overall,15,80,37"),
        (LOTS, "Mean,713.25"),
        (LOTS, "V50,714.1,m/s"),
        (LOTS, ",713.25,average"),
        (LOTS, "V50 (lot A),708 / V50 (lot B),718.5"),
        (LOTS, " / Muzzle distance,15"),
        (LOTS, "Operator:,JS / ,,Checked by AB"),
        (COUNTS, "Total,80,37 / LD50 =,3.18 / 95% CI,2.4,4.2 / Slope,2.7"),
        (COUNTS, ",80,37"),
        (COUNTS, "Min,20,2 / Max,20,18"),
        (COUNTS, " / Parameter,Estimate,SE / LC50,3.18,0.4"),
        (STRAINS, "Total,15,80,37"),
        (STRAINS, "Total,,80,37"),
        (STRAINS, "Total,-,80,36"),
        (STRAINS, "Average,3.75,20,9.25 / SD,3.1,0,6.9"),
        ("shot,v,hit,note / 1,701,0, / 2,715,1,ok / 3,708,0,", ",708,0.33,Mean"),
        ("shot,v,hit / 1,701,0 / 2,715,1 / 3,708,0", "V50,711.5,1"),
        ("velocity,CP,PP / 701,,X / 715,X, / 708,,X / 729,X,", "Total,2,2"),
        ("velocity,CP,PP / 701,,X / 715,X, / 708,,X / 729,X,", ",2,2"),
        ("dilution,wells / 1:4,8/8 / 1:16,7/8 / 1:64,3/8", "Total,18/24 / TCID50,1:50"),
    ],
)
def test_what_stands_below_the_table_is_set_aside_and_listed(table, below):
    last = len(f"{table} / {below}".split(" / "))
    check(f"{table} / {below}", table, f"row {last} (")


@pytest.mark.parametrize(
    "subtotal",
    [
        "Subtotal,,40,{}",
        "S,Total,40,{}",
        "S total,{dose},40,{}",
        "Total,{dose},40,{}",
        ",Mean,20,4",
        "LD50,3.2",
        "Note: fed",
    ],
)
def test_subtotals_within_the_table(subtotal):
    first, second = subtotal.format(8, dose=3), subtotal.format(29, dose=12)
    check(f"strain,dose,n,dead / S,1,20,2 / S,2,20,6 / {first} / R,4,20,11 / R,8,20,18 / {second}", STRAINS, "row 4 (")


@pytest.mark.parametrize(
    "sheet",
    [
        "v,damage / 701,none / 715,total / 708,partial / 729,total",
        "damage,v,n / none,1,10 / partial,2,10 / total,3,10",
        "quality,dose,dead / poor,1,2 / good,3,9 / average,2,4",
        "state,dose,dead / ND,1,2 / MN,2,3 / SD,4,7",
        "purpose,v,hit / V0,650,0 / V0,660,0 / V50,715,1",
        "v,result,yaw,note / 701,PP,1, / 715,CP,2, / 708,PP,1, / 712,CP,2, / 729,CP,,max charge",
        "v,hit,yaw,note / 701,0,1, / 715,1,2, / 708,0,1, / 712,1,2, / 729,1,,average hole",
        "v,hit,note / 701,0, / 715,1,V50 shot / 708,0,tested by JS",
        "dose,n,dead / 1,20,2 / 2,20,6 / 4,20,11 / Max,20,18",
        "dose,n,dead / 1,20,2 / 2,20,6 / 4,20,11 / Solvent control,20,0",
        "vial,dose,dead / V48,1,2 / V49,2,6 / V50,4,",
        "notes,v,hit / 5 mm bulge,701,0 / 2 mm crack,715,1 / max charge,708,0 / total miss,729,1",
        "steel,v / 4340 steel,701 / 7075-T6,715 / RHA,708",
        "v,result / 701,PP / 715,CP / 708,PP / *712,CP",
        "operator,v,hit / Ann,701,0 / Bo,715,1 / Max,708,0",
        "v,result / 701,PP / 715,CP / 708,PP / chrono failed,CP",
        "v,result / 701,PP / 715,CP / 708,PP / 7o9,",
        "dose,n,dead / 1,20,2 / 2,20,6 / 4,20,11 / ,20,19",
    ],
)
def test_a_row_of_data_is_never_set_aside(sheet):
    check(sheet)


def test_random_full_rows_are_all_kept_whatever_their_words():
    random = np.random.default_rng(0)
    words = {
        "name": ["Ann Lee", "Max", "Mu Chen", "Date Ito"],
        "notes": ["", "", "max charge", "total miss", "5 mm bulge", "V50 shot", "tested by JS"],
        "grade": ["poor", "average", "total"],
        "steel": ["4340 steel", "RHA", "7075-T6"],
        "result": ["CP", "PP"],
    }
    for _ in range(60):
        columns = {name: random.choice(words[name], 40) for name in random.choice(list(words), 2, replace=False)}
        columns |= {"v": random.integers(1, 9, 40), "dead": random.integers(0, 6, 40)}
        table = pd.DataFrame(columns)[random.permutation(list(columns))]
        assert qr.read_table(table.to_csv(index=False)).v.tolist() == table.v.tolist()


def test_statistics_beside_the_table_take_no_row_with_them():
    frame = qr.read_table(text("v,hit,,, / 701,0,,Mean,713.25 / 715,1,,V50,711.5 / 708,0 / 729,1"))
    assert frame.v.tolist() == [701, 715, 708, 729]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            "velocity result\n701 m/s PP\n715 m/s CP\n690 m/s PP\n",
            "velocity,result / 701 m/s,PP / 715 m/s,CP / 690 m/s,PP",
        ),
        ("dilution wells\nControl 0/8\n1:4 8/8\n1:16 7/8\n", "dilution,wells / Control,0/8 / 1:4,8/8 / 1:16,7/8"),
        ("v result\n701 PP\n690 No test\n715 CP\n720 CP\n", "v,result / 701,PP / 690,No test / 715,CP / 720,CP"),
        ("velocity  CP  PP\n701           X\n715       X\nV50 is about 708\n", "velocity,CP,PP / 701,,X / 715,X,"),
        ("shot v result shot v result\n1 701 PP 4 729 CP\n2 715 CP 5 712 CP\n3 708 PP\n", STACKED),
        ('lot velocity result\nA 701 PP\n" 715 CP\nB 708 PP\n" 729 CP\nMean 713.25\nTested by JS\n', LOTS),
        (
            "strain  dose  n   dead\nS       1     20  2\n        2     20  6\n"
            "R       4     20  11\n        8     20  18\n",
            STRAINS,
        ),
        ("dose;dead\n0,5 mg;1/8\n1,5 mg;7/8\n", "dose,dead / 0,5 mg,1/8 / 1,5 mg,7/8"),
        ("| conc | dead |\n|---|---|\n| 1 % | 1/8 |\n| 2 % | 7/8 |\n", "conc,dead / 1 %,1/8 / 2 %,7/8"),
    ],
)
def test_pasted_text(content, expected):
    assert shown(qr.read_table(content)) == expected
