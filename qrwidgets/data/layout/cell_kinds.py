"""The kinds of cell that show how a sheet is laid out: quantities, units, ditto marks and the labels of summaries."""

import re
from collections.abc import Iterable

from qrwidgets.data.cells import Cell, as_text, fold, is_number, is_word, names_labels, readings

_QUANTITY = re.compile(r"[<>≤≥~≈$€£]? ?[-+−–]?[.,]?[\d½¼¾]\S*( \S+){0,3}")
_NUMBERED = re.compile(r"[-0-9]\S*+(?<=[0-9])|[A-Za-z]*[-_]?\d{3,}")  # numbers and serial numbers, passed over quickly
_DITTO = re.compile(r"""[-–— ]*("|""|''|' '|〃|[“”„″]|‘‘|´´|,,|-do-|-//-)[-–— ]*|ditto\.?|dito|dto\.|do\.|idem""")
_STAND_IN = re.compile(
    r"((neg(ative)?|pos(itive)?|solvent|vehicle|water|untreated)\.? )?(controls?|ctrl|ctl|kontrolle|témoin|testigo)"
    r"\.?( ?(\d+|[a-c]|\(.*\)))?|untreated|vehicle|solvent|placebo|blank|sham|neat|undiluted|"
    r"no[ -]?(test|reading|read|data|result|record)|not (tested|fired|recorded|measured)|n/?t|lost|void|invalid"
)
_MEASURE = r"[kmcdµμunp]?(m|g|s|l|v|a|j|n|pa|mol|gy)|ft|in|lbs?|gr|fps|mps|psi|ppm|ppb|h|hrs?|min|sec|days?|ha|iu|cfu"
_UNIT = re.compile(
    rf"[(\[].*[)\]]|(?!\d+/\d+$)[\w%°]{{1,5}}(/[\w²³]{{1,5}})+|units?|count|text|number|-|%|°[cf]?|deg|{_MEASURE}"
)
_SURE_UNIT = re.compile(
    rf"[(\[].*[)\]]|%|°[cf]?|({_MEASURE})(/({_MEASURE})[²³23]?)+|[mcµμ]m|[mkµμ]g|fps|mps|psi|pp[mb]"
)
_USUAL_NAME = re.compile(
    r"(log ?(10)? ?)?(doses?|dosage|conc\.?|concentration|dilution|velocity|vel\.?|speed|stimulus|level|height|load|"
    r"stress|voltage|current|energy|temp\.?|temperature|time|size|rate|shot|round|result|outcome|response|"
    r"dead|killed|tested)( ?[(\[].*[)\]])?"
)
_REMARKS = re.compile(r"(notes?|remarks?|comments?|observations?|bemerkung(en)?)\.?")
_TOTAL = (
    r"(sub|grand)?[ -]?totals?|overall|all|pooled|combined|sum|totale|totaal|summe|suma|somme|gesamt|zwischensumme|"
    r"σ|∑|合計|合计|итого"
)
_MEAN = r"means?|average|avg|ave|mittelwert|moyenne|promedio|平均"
_QUANTILE = r"([leik][dct]|tcid|lod)[ _-]?(\d\d|₅₀)|v[ _-]?(50|₅₀|01|05|10|90|95|99)|h50|a50|a90"
_STATISTIC = (
    r"median|s\.?d|s\.?e\.?m?|std|st\.? ?dev|std\.? ?(dev|err)\w*|standard (deviation|error)|sigma|mu|variance|cv|"
    r"high(est)? (pp|partial)|low(est)? (cp|complete)|(no\.?|number) of \w+|"
    r"min(imum)?|max(imum)?|lowest|highest|range|spread|count|slope|intercept|chi[ -]?squared?|"
    rf"zmr|zone of mixed( results)?|ballistic limit|{_QUANTILE}|lod|noec|loec|"
    r"\d\d ?% ?(c\.?[il]|limits?|conf\w*|fiducial|lower|upper)|(lower|upper|confidence) (limits?|bound|interval|\d\d)|"
    r"[lu]cl|summary"
)
_SIGN_OFF = (
    r"\w+ by|date|dated|datum|operator|technician|analyst|tester|gunner|engineer|inspector|supervisor|witness(ed)?|"
    r"sign(ed|ature)|approved|checked|reviewed|verified|notes?|n\.?b|remarks?|comments?|source|key|legend|"
    r"page \d+|end of|prüfer|geprüft"
)
_LABELS = [  # `rest` is what the cell says besides
    *(
        (kind, re.compile(rf"(?:{words})(?![\w-])(?P<rest>.*)"))
        for kind, words in (("total", _TOTAL), ("mean", _MEAN), ("statistic", _STATISTIC), ("sign-off", _SIGN_OFF))
    ),
    *(
        (kind, re.compile(rf"(?P<rest>(?:\S+ ){{1,3}})(?:{words})(?: ?[:=(].*)?"))
        for kind, words in (("total", _TOTAL), ("mean", _MEAN), ("statistic", _QUANTILE))
    ),
    ("sign-off", re.compile(r"(?P<rest>)(?:[^\W\d].*[:=]|\*+ ?[^\W\d][^*]* [^*]+)")),
]


def filled(cells: Iterable[Cell]) -> list[Cell]:
    """Give the cells that are not empty."""
    return [cell for cell in cells if cell != ""]


def joined(cells: Iterable[Cell]) -> str:
    """Write cells as one line of text."""
    return " ".join(map(as_text, filled(cells)))


def number_in(cell: Cell) -> float | None:
    """Give a cell's value in whichever decimal convention it is a number, or None."""
    point, comma = readings(cell)
    return comma if point is None else point


def is_quantity(cell: Cell) -> bool:
    """Tell whether a cell is a number with more to it, such as "701 m/s", "1:64", "7/8" or "45%"."""
    return isinstance(cell, str) and _QUANTITY.fullmatch(cell) is not None and not is_number(cell)


def is_value(cell: Cell) -> bool:
    """Tell whether a cell is a number or a quantity."""
    return isinstance(cell, float) or _QUANTITY.fullmatch(cell) is not None or is_number(cell)


def quantity_form(cell: Cell) -> str:
    """Give what quantities of one kind share: "9m/s" for "701.5 m/s"."""
    return re.sub(r"[-+]?[\d.,]+", "9", fold(cell).replace(" ", ""))


def is_ditto(cell: Cell) -> bool:
    """Tell whether a cell says "the same as above"."""
    return isinstance(cell, str) and _DITTO.fullmatch(fold(cell)) is not None


def is_stand_in(cell: Cell) -> bool:
    """Tell whether a cell is one that rows of data have in place of a number, such as "Control" or "No test"."""
    return isinstance(cell, str) and (_STAND_IN.fullmatch(fold(cell)) is not None or is_ditto(cell))


def is_text(cell: Cell) -> bool:
    """Tell whether a cell is text that does not stand for a value."""
    return cell != "" and not is_value(cell) and is_word(cell) and not is_stand_in(cell)


def may_be_unit(cell: Cell) -> bool:
    """Tell whether a cell would pass in a row of units."""
    return _UNIT.fullmatch(fold(cell)) is not None


def is_unit(cell: Cell) -> bool:
    """Tell whether a cell is a unit and could not be a column's name, as "v" or "n" could."""
    return _SURE_UNIT.fullmatch(fold(cell)) is not None


def is_usual_name(cell: Cell) -> bool:
    """Tell whether a cell is a word that commonly names a column."""
    return _USUAL_NAME.fullmatch(fold(cell)) is not None


def names_remarks(cell: Cell) -> bool:
    """Tell whether a cell names a column of free text."""
    return _REMARKS.fullmatch(fold(cell)) is not None


def names_group(cell: Cell) -> bool:
    """Tell whether a cell begins as the title of a group does: "Lot A", "Strain: R"."""
    return names_labels(re.split(r"[ :=]", fold(cell))[0])


def summary_kind(cell: Cell) -> str:
    """Give "total", "mean", "statistic" or "sign-off" for a cell that could label such a row, and else ""."""
    return _label(fold(cell))[0] if is_worded(cell) else ""


def is_worded(cell: Cell) -> bool:
    """Tell quickly whether a cell is neither empty, nor a number, nor a serial number."""
    return isinstance(cell, str) and cell != "" and not _NUMBERED.fullmatch(cell)


def names_quantile(cell: Cell) -> bool:
    """Tell whether a cell begins with "V50", "LD90" or the like."""
    return re.match(_QUANTILE, fold(cell)) is not None


def qualifiers(cell: Cell) -> list[str]:
    """Give the other words in a summary's label, less what is in brackets or follows ":" or "="."""
    rest = re.split(r"[:=]", _label(fold(cell))[1])[0]
    words = re.findall(r"\w+", re.sub(r"[(\[].*[)\]]", "", rest))
    return [word for word in words if not summary_kind(word) and not names_labels(word)]


def _label(text: str) -> tuple[str, str]:
    return next(((kind, found["rest"]) for kind, pattern in _LABELS if (found := pattern.fullmatch(text))), ("", ""))
