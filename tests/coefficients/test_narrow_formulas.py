"""Formulas with features narrower than a cell keep their integrals, which are known exactly."""

import math

import pytest
from support import command, nodal, write

import femal

SOURCE = """
time.end = 100
[model]
kind = "custom"
parameters = { release = 0 }
[model.compartments.M]
species = "mosquitoes"
infected = false
bounds = [0, inf]
diffusion = 0.05
reactions = "release - 0.1 * M"
"""
LINE, SQUARE = (
    {"interval": [0, 10], "cells": 100},
    {"rectangle": [[0, 0], [5, 2]], "cells": [10, 5]},
)
KEPT = 10 * (1 - math.exp(-10))


def gaussian(sd, x, y=None):
    along = f"exp(-(x - {x})^2 / 2 / {sd}^2) / sqrt(2 * pi) / {sd}"
    return along if y is None else f"{along} * {gaussian(sd, y).replace('(x', '(y')}"


def released(folder, domain, release, **settings):
    """Each domain measures 10."""
    settings |= {"domain": domain, "parameters.release": release}
    result = femal.run(femal.load(write(folder, SOURCE), settings), progress=False)
    return 10 * result.summary["M_mean"][-1], " ".join(result.warnings), result


@pytest.mark.parametrize(
    ("domain", "release"),
    [
        (LINE, gaussian(0.02, 5.05)),
        (LINE, gaussian(0.02, 5)),
        (LINE, gaussian(1e-5, 3.3333)),
        (LINE, "max(0, 1 - abs(x - 2.34) / 0.01) / 0.01"),
        (LINE, "where(abs(x - 2.34) < 0.01, 50, 0)"),
        (LINE, "50 * (tanh((x - 2.34) / 1e-4) - tanh((x - 2.35) / 1e-4))"),
        (LINE, "5000 * (1 - tanh((x - 2.34) / 1e-4)^2)"),
        (LINE, "2^(-(x - 2.34)^2 / 1e-6) * sqrt(log(2) / pi) / 1e-3"),
        (SQUARE, "2500 * (abs(x - 1.234) < 0.01) * (abs(y - 0.777) < 0.01)"),
        (SQUARE, gaussian(0.002, 1.234, 0.777)),
        (SQUARE, gaussian(0.1, 2.5, 0.8) + " * (1 + 0 * t)"),
        (SQUARE, "((x - 3.1)^2 + (y - 1.1)^2 < 0.03^2) / (pi * 0.03^2)"),
    ],
)
def test_a_release_site_keeps_its_total(tmp_path, domain, release):
    total, warnings, _ = released(tmp_path, domain, release)
    assert total == pytest.approx(KEPT, rel=3e-3)
    assert "parameters.release has a feature narrower than the cells" in warnings


def test_a_named_field_may_be_a_test_or_a_factor(tmp_path):
    fields = {"site": "abs(x - 2.34) < width", "width": 0.01}
    for release in ("where(site, 50, 0)", "50 * site * (t < 1000)"):
        assert released(tmp_path, LINE, release, fields=fields)[0] == pytest.approx(KEPT, rel=3e-3)


@pytest.mark.parametrize("start", [gaussian(0.1, 5.03), "x^2", "x < 3.03"])
def test_what_the_nodes_resolve_is_left_alone(tmp_path, start):
    _, warnings, _ = released(tmp_path, LINE, start)
    assert "narrower" not in warnings


def test_the_source_stays_where_it_is(tmp_path):
    x, values = nodal(released(tmp_path, LINE, gaussian(0.001, 5.03))[2], "M")
    assert x[0] @ values / values.sum() == pytest.approx(5.03, abs=1e-3)


def test_degree_2_warns(tmp_path):
    assert (
        "Use smaller cells"
        in released(tmp_path, LINE, gaussian(0.005, 5.02), **{"model.degree": 2})[1]
    )


def test_a_site_that_one_rank_holds(tmp_path):
    text = "domain = { rectangle = [[0, 0], [5, 2]], cells = [10, 5] }\n"
    text += f'parameters.release = "{gaussian(0.01, 0.3, 0.2)}"'
    command("run", write(tmp_path, text + SOURCE), "-o", tmp_path / "out", ranks=3)
    assert 10 * femal.SavedRun(tmp_path / "out").summary["M_mean"][-1] == pytest.approx(
        KEPT, rel=3e-3
    )
