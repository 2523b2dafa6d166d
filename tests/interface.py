"""What femal offers its users, as data. Run it on a release to print that release's record."""

import argparse
import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import femal
from femal import theory
from femal.cli.arguments import parser

# Each misspells one word, so that femal lists those it knows there.
BASE = {"domain.interval": [0, 1], "time.end": 1}
MISSPELLINGS = {
    "tables": {"zz": 1},
    **{
        table: {f"{table}.zz": 1}
        for table in ("model", "parameters", "initial", "time", "output", "solver")
    },
    **{
        f"domain.{form}": {"domain": {form: "x", "zz": 1}}
        for form in ("interval", "rectangle", "mesh", "outline")
    },
    **{
        f"field.{form}": {"fields.f": {form: "x", "zz": 1}}
        for form in ("raster", "table", "points", "regions", "data", "monthly")
    },
    "boundary": {"boundary": [{"kind": "fixed", "zz": 1}]},
    "boundary.kind": {"boundary": [{"kind": "zz"}]},
    "intervention": {"intervention": [{"start": 0, "zz": 1}]},
    "model.kind": {"model.kind": "zz"},
    "time.scheme": {"time.scheme": "zz"},
    "domain.unit": {"domain": {"mesh": __file__, "unit": "zz"}},
    "variables": {"fields.f": "zz"},
    "functions": {"fields.f": "zz(1)"},
}


def signature(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def names():
    """Each public name and member, with its signature if it has one."""
    found = {}
    for module in (femal, theory):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = signature(thing)
            if dataclasses.is_dataclass(thing):
                found |= {f"{path}.{field.name}": None for field in dataclasses.fields(thing)}
            for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
                if not member.startswith("_") and not hasattr(Exception, member):
                    found[f"{path}.{member}"] = (
                        signature(value) if inspect.isfunction(value) else None
                    )
    for thing, path in (
        (theory.RossMacdonald(), "femal.theory.RossMacdonald"),
        (femal.SavedRun(Path(__file__).parent / "fixtures/format-1/run"), "femal.SavedRun"),
        (femal.FemalError("cause"), "femal.FemalError"),
    ):
        found |= {f"{path}.{name}": None for name in vars(thing) if not name.startswith("_")}
    return found


def flags():
    """By command: each flag, or argument by its place, with how many values it takes."""
    top = parser()
    (commands,) = [a.choices for a in top._actions if isinstance(a, argparse._SubParsersAction)]
    found = {}
    for name, command in {"femal": top, **commands}.items():
        positional = [action for action in command._actions if not action.option_strings]
        found[name] = {
            flag: {"values": action.nargs, "required": action.required}
            for action in command._actions
            for flag in action.option_strings or [str(positional.index(action))]
        }
    return found


def keys():
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "scenario.toml").write_text("")
        for place, settings in MISSPELLINGS.items():
            base = {k: v for k, v in BASE.items() if k.split(".")[0] not in settings}
            try:
                femal.load(path, base | settings)
            except femal.InputError as error:
                found[place] = str(error).partition("Known: ")[2].split(", ")
    return found


if __name__ == "__main__":
    lines = [
        f'"{part.__name__}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in part().items())
        + "\n}"
        for part in (names, flags, keys)
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
