"""Every command with a model of one's own, from a Python file or from the scenario."""

import json
import signal

import numpy as np
import pytest
from own import LOWER, UPPER
from support import table, write

import femal
from femal.cli import main
from femal.errors import log

LINE = "domain = { interval = [0, 1], cells = 4 }\ntime.end = 10\ninitial.humans = 0.05\n"
BACKWARD = """
[model]
kind = "custom"
parameters.b = 0.08
[model.compartments.humans]
diffusion = "human_diffusion"
transmission = "b * humans * (1 + 5 * humans) * (1 - humans)"
reactions = "-0.1 * humans"
"""
FILE = """
import femal

def made(loss):
    return femal.Model(
        [femal.Compartment("humans", diffusion="human_diffusion")],
        transmission=lambda y, p: {"humans": p.b * y.humans * (1 - y.humans)},
        reactions=lambda y, p: {"humans": -loss * y.humans},
        parameters={"b": 0.3},
    )

sis = made(0.1)
"""


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command in this process. It returns what was printed, or else the error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *arguments: None)
    monkeypatch.setattr(log, "handlers", [])
    write(tmp_path, LINE, "s.toml"), write(tmp_path, FILE, "m.py")

    def command(words, status=0):
        found = main(words.split())
        printed = capsys.readouterr()
        assert found == status, printed.err
        return (
            printed.err if status else json.loads(printed.out) if "--json" in words else printed.out
        )

    return command


def test_a_model_file_serves_every_command(cli, tmp_path):
    shown = cli("check s.toml --model m.py")
    assert "+ [b * humans * (1 - humans)] - 0.1 * humans" in shown
    assert cli("r0 s.toml --model m.py -o r0 --json")["r0"] == pytest.approx(3, rel=1e-4)
    assert cli("steady s.toml --model m.py:sis -o s --json")["humans_mean"] == pytest.approx(2 / 3)
    assert cli("theory --model m.py --set parameters.b=0.4 --json")["r0"] == pytest.approx(4)
    cli("sweep s.toml --model m.py --vary parameters.b=0.2,0.5 --r0 -o sweep")
    assert table(tmp_path / "sweep/sweep.csv")["r0"] == pytest.approx([2, 5], rel=1e-4)


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        ("x = 1", "", "defines no femal.Model"),
        ("x = 1\n1 / 0", "", "line 2: "),
        (FILE + "slow = made(0.01)", "", "choose one of sis, slow"),
        (FILE, ":siss", 'did you mean "sis"'),
        (FILE.replace("p.b", "p.beta"), "", "beta"),
    ],
    ids=["none", "failing", "two", "misspelt", "unknown parameter"],
)
def test_a_bad_model_file(cli, tmp_path, text, name, cause):
    write(tmp_path, text, "m.py")
    assert cause in cli(f"check s.toml --model m.py{name}", status=2)


def test_resuming_notices_a_changed_model_file(cli, tmp_path):
    cli("run s.toml --model m.py -o out -q")
    cli("run s.toml --model m.py -o out -q --resume --set time.end=20")
    logistic = (2 / 3) / (1 + (2 / 3 / 0.05 - 1) * np.exp(-0.2 * 20))
    assert table(tmp_path / "out/summary.csv")["humans_mean"][-1] == pytest.approx(logistic, 2e-3)
    write(tmp_path, FILE.replace("made(0.1)", "made(0.2)"), "m.py")
    said = cli("run s.toml --model m.py -o out --resume --set time.end=30", status=2)
    assert "m.py have changed" in said


def test_resuming_notices_changed_equations(cli, tmp_path):
    write(tmp_path, LINE + BACKWARD, "s.toml")
    cli("run s.toml -o out -q")
    write(tmp_path, LINE + BACKWARD.replace("-0.1", "-0.2"), "s.toml")
    assert "humans.reactions: was -0.1" in cli("run s.toml -o out --resume", status=2)


def test_resuming_and_sweeping_notice_a_changed_python_model(cli, tmp_path):
    names = {}
    exec(FILE, names)
    first, same, other = (femal.load("s.toml", model=names["made"](k)) for k in (0.1, 0.1, 0.2))
    vary = {"parameters.b": [0.3]}
    for given in (first, same):
        femal.run(given, "run", resume=True, progress=False)
        femal.sweep(given, "sweep", vary=vary)
    with pytest.raises(femal.InputError, match=r"humans\.reactions: was -0\.1 \* humans"):
        femal.run(other, "run", resume=True, progress=False)
    with pytest.raises(femal.InputError, match=r"humans\.reactions: was -0\.1 \* humans"):
        femal.sweep(other, "sweep", vary=vary)


def test_from_initial_chooses_the_branch(cli, tmp_path):
    write(tmp_path, LINE + BACKWARD, "s.toml")
    assert "endemic state is stable" in cli("steady s.toml -o a")
    assert "disease-free state is stable" in cli("steady s.toml -o b --from-initial")


def test_theory_of_a_backward_bifurcation(cli, tmp_path):
    write(tmp_path, LINE + BACKWARD, "s.toml")
    facts = cli("theory s.toml --json")
    assert facts["r0"] == pytest.approx(0.8)
    assert [state["humans"] for state in facts["equilibria"]] == pytest.approx([UPPER, LOWER, 0])
    assert [s["stability"] for s in facts["equilibria"]] == ["stable", "unstable", "stable"]
    assert facts["spreading_speed"] is None and "does not grow" in cli("theory s.toml")
    assert "varies" in cli("theory s.toml --set parameters.b=x", status=2)
