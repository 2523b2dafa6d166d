"""Whatever a release offered keeps working, and editors can see it."""

import inspect
import json

import interface
import pytest
from support import ROOT, python, write

import femal
from femal import theory

RELEASES = {
    path.stem: json.loads(path.read_text("utf-8"))
    for path in (ROOT / "tests/fixtures/interfaces").glob("*.json")
}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=list(RELEASES))


def breaks(then, now):
    """The arguments whose change would break a call that the earlier signature allowed."""
    later = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    broken = []
    for place, (name, kind, default) in enumerate(then):
        new_place, new_kind, new_default = later.pop(name, (None, None, None))
        if kind == "KEYWORD_ONLY":
            fits = new_kind in (kind, "POSITIONAL_OR_KEYWORD")
        else:
            fits = new_kind == kind and (new_place == place or kind == "VAR_KEYWORD")
        if not fits or default not in (None, new_default):
            broken.append(name)
    return broken + [
        name for name, (_, kind, default) in later.items() if not default and "VAR" not in kind
    ]


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (lambda a, b=1, e=0, *, c=2, d=3: 0, []),
        (lambda a, *, c=2: 0, ["b"]),
        (lambda a, e=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=5: 0, ["c"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
    ],
)
def test_a_break_is_told_from_an_addition(now, broken):
    assert breaks(interface.signature(lambda a, b=1, *, c=2: 0), interface.signature(now)) == broken


@each_release
def test_names_and_signatures_remain(release):
    now = interface.names()
    assert not release["names"].keys() - now.keys()
    broken = {name: breaks(then, now[name]) for name, then in release["names"].items() if then}
    assert not {name: arguments for name, arguments in broken.items() if arguments}


@each_release
def test_flags_remain(release):
    now = interface.flags()
    for command, flags in release["flags"].items():
        for flag, then in flags.items():
            assert now[command][flag]["values"] == then["values"], (command, flag)
        required = {flag for flag, how in now[command].items() if how["required"]}
        assert required <= {flag for flag, how in flags.items() if how["required"]}, command


@each_release
def test_scenario_keys_remain(release):
    now = interface.keys()
    for place, keys in release["keys"].items():
        assert all(keys) and not set(keys) - set(now[place]), place


@pytest.mark.parametrize("module", [femal, theory])
def test_help_explains_every_argument(module):
    for name in module.__all__:
        thing = getattr(module, name)
        text = thing.__doc__
        assert not text.startswith(f"{name}("), f"{name} has only a dataclass's own docstring"
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            arguments = inspect.signature(thing).parameters
            assert not [a for a in arguments if a not in text and a != "model"], name


def test_a_type_checker_sees_every_name(tmp_path):
    lines = ["import femal", *(f"reveal_type(femal.{name})" for name in femal.__all__)]
    lines += ["reveal_type(femal.theory.spreading_front)", "femal.rnu", "femal.Time(ned=9)"]
    script = write(tmp_path, "\n".join(lines), "script.py")
    said = python("-m", "mypy", script, status=1, cwd=ROOT, timeout=600).stdout
    assert said.count('Revealed type is "def (') == len(femal.__all__) + 1
    assert 'has no attribute "rnu"' in said and 'Unexpected keyword argument "ned"' in said
