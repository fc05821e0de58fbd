"""Record what a release promises. docs/compatibility.md says how to run this, in a copy of that release."""

import dataclasses
import inspect
import json
import os
import runpy
import tempfile
from pathlib import Path

import nbformat
import promises

import qrwidgets as qr

HERE, RELEASE = Path(__file__).resolve().parent, Path.cwd()
ASSAY = "dose,dead,n\n0,1,20\n1,2,20\n2,6,20\n4,11,20\n8,17,20\n16,19,20\n"  # constructed


def save(name, text):
    (HERE / name).parent.mkdir(exist_ok=True)
    (HERE / name).write_text(text, encoding="utf-8", newline="\n")


def save_json(name, groups):
    """Write one entry a line."""
    parts = []
    for group, entries in groups.items():
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        parts.append(f" {json.dumps(group)}: {{\n{lines}\n }}")
    save(name, "{\n" + ",\n".join(parts) + "\n}\n")


def describe_class(cls, api, public):
    members, sections = api["members"](cls), api["sections"](cls)
    methods = {name: promises.parameters(getattr(cls, name)) for name in members if api["is_method"](cls, name)}
    documented = {name for names, _, _ in api["items"](sections.get("Attributes", "")) for name in names}
    fields = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    names = ((documented | fields | set(members)) - set(methods)) & promises.attributes(cls)
    if "Parameters" in sections:
        methods["__init__"] = promises.parameters(cls)
    bases = [base.__name__ for base in cls.__mro__[1:-1] if base in public or base.__module__ == "builtins"]
    return {"attributes": sorted(names), "methods": methods, "bases": bases, "fields": getattr(cls, "_fields", [])}


def record_interface():
    api = runpy.run_path(str(RELEASE / "tools/api_page.py"))
    public = {name: thing for page in api["contents"]().values() for name, thing in page.items()}
    public["qr.widgets.explore"] = qr.widgets.explore
    classes = {name: thing for name, thing in public.items() if inspect.isclass(thing)}
    exercises = qr.exercises._key()
    save_json(
        "interface.json",
        {
            "functions": {name: promises.parameters(f) for name, f in public.items() if name not in classes},
            "classes": {name: describe_class(cls, api, list(classes.values())) for name, cls in classes.items()},
            "commands": promises.command_line(),
            "exercises": {id: list(exercise["answers"]) for id, exercise in exercises.items()},
            "examples": {id: list(qr.published.example(id).values) for id in qr.published.names()},
            "datasets": {name: list(qr.datasets.load(name)) for name in qr.datasets.names()},
        },
    )


def record_lessons():
    for path in sorted(RELEASE.glob("notebooks/*.ipynb")):
        cells = [cell.source for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
        save(f"lessons/{path.stem}.txt", "\n# %%\n".join(cells) + "\n")


def record_commands():
    save("tables/constructed-assay.csv", ASSAY)
    save("tables/shots.csv", qr.datasets.load("shots_acceptance").to_csv(index=False, lineterminator="\n"))
    commands = [
        "shots.csv",
        "shots.csv --link probit --side lower --level 0.95",
        "constructed-assay.csv --stimulus dose --response dead --trials n --log-stimulus --natural-response estimate",
    ]
    found = {}
    for command in commands:
        name, *options = command.split()
        found[command] = promises.printed_json(["fit", str(HERE / "tables" / name), *options, "--json"])
    return found


def record_logs():
    """Press the log's buttons. The shots are constructed: a response comes at each level above a listed threshold."""
    thresholds = [718, 709, 724, 713, 721, 706, 716, 727, 711, 719]
    samples = {
        "langlie": (qr.plans.Langlie(672, 752), {}, ""),
        "named": (qr.plans.UpAndDown(700, 7.5), {"stimulus": "v (m/s), 30°", "response": "=hit"}, ""),
        "annotated": (qr.plans.Neyer(680, 750, 8), {}, 'shot,stimulus,response,note\n1,715,0,"dent, 2"" deep"\n\n'),
    }
    found = {}
    for name, (plan, columns, start) in samples.items():
        path = HERE / "logs" / f"constructed-{name}.csv"
        save(f"logs/{path.name}", start)
        log = qr.widgets.LogExplorer(path, plan, method="lr", **columns)
        for threshold in thresholds:
            log.buttons["response" if log.reached.value > threshold else "no_response"].click()
        x, y = log._log.read()
        found[path.name] = {"plan": repr(plan), "columns": columns, "x": x, "y": y, "next": log.reached.value}
        found[path.name]["numbers"] = promises.numbers(log.result)
    return found


def record_reports():
    load = qr.datasets.load
    shots, assay = load("shots_acceptance"), qr.read_table(HERE / "tables/constructed-assay.csv")
    curve = qr.quantal("penetration ~ velocity", shots)
    other = qr.quantal("penetration ~ velocity", load("shots_scoring"))
    bioassay = qr.quantal("dead ~ dose", assay, trials="n", log_stimulus=True, natural_response="estimate")
    enzyme = "velocity ~ vmax * concentration / (k + concentration)"
    samples = {
        "curve": (curve, {"spec": 705}),
        "constructed-bioassay": (bioassay, {"p": 0.9, "level": 0.95, "title": "A constructed assay"}),
        "lots": ({"A": curve, "B": other}, {"method": "lr"}),
        "glm": (qr.glm("failure ~ temperature", load("challenger"), family="binomial"), {}),
        "lm": (qr.lm("gain ~ drive_in_time", load("transistor_gain")), {}),
        "nls": (qr.nls(enzyme, load("puromycin"), start={"vmax": 205, "k": 0.08}), {}),
    }
    found = {}
    for name, (fit, options) in samples.items():
        qr.report(fit, f"{name}.ipynb", **options)
        notebook = nbformat.read(f"{name}.ipynb", as_version=4)
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs = []
        save(f"reports/{name}.json", json.dumps(notebook) + "\n")
        found[name] = promises.numbers(fit)
    return found


def record_scripts():
    """Keep the script of each explorer in the gallery, with its controls and buttons."""
    found = {}
    for entry in runpy.run_path(str(RELEASE / "tools/gallery.py"))["ENTRIES"]:
        *setup, last = entry.code.split("\n")
        explorer = promises.run("\n".join(["import qrwidgets as qr", *setup, f"explorer = {last}"]))["explorer"]
        if entry.name == "Workbench":
            explorer.controls["dataset"].value = "shots_acceptance"
            explorer.buttons["explore"].click()
        if entry.name == "LogExplorer":
            save("tables/simulated-practice.csv", Path("simulated-practice.csv").read_text())
        save(f"scripts/{entry.name}.txt", explorer.code())
        rebuilt = promises.run(explorer.code())["explorer"]
        found[entry.name] = {
            "controls": list(explorer.controls),
            "buttons": list(getattr(explorer, "buttons", {})),
            "values": {name: repr(value) for name, value in rebuilt.values.items()},
            "numbers": promises.numbers(rebuilt.result),
        }
    return found


if __name__ == "__main__":
    assert Path(qr.__file__).is_relative_to(RELEASE) and not HERE.is_relative_to(RELEASE), qr.__file__
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        record_interface()
        record_lessons()
        recorded = {"commands": record_commands(), "logs": record_logs(), "reports": record_reports()}
        save_json("results.json", recorded | {"scripts": record_scripts()})
        os.chdir(RELEASE)
