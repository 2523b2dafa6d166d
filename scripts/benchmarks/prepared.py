"""A case's mesh, jobs and references. Those that are kept are named by all that they depend on."""

import ast
import hashlib
import sys
from pathlib import Path
from typing import Any

import numpy as np
from cases import EXAMPLES, Case
from job import Array
from measuring import BIN, HERE, WORK, femal, measure
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import KDTree

from femal import SavedRun

MOSQUITO_DIFFUSION = 0.008838
OUTLINE = EXAMPLES / "madagascar/regions.zip"
REFERENCE_SOURCES = "reference.py", "sbdf.py", "reactions.py", "job.py"


def saved_mesh(case: Case) -> str:
    """The setting that uses an outline's saved mesh, so that no program is timed making it."""
    key = _digest(OUTLINE.read_bytes(), case.scenario.read_bytes(), case.resolution, case.regions)
    path = WORK / f"{case.name}-{key}.msh"
    if not (path.exists() and path.with_suffix(".msh.json").exists()):
        words = [] if case.regions else [f"--set=domain={{outline='{OUTLINE}'}}"]
        words += [f"--set=domain.resolution={case.resolution}"] if case.resolution else []
        measure(BIN / "femal", "mesh", case.scenario, *words, "-o", path, "--overwrite")
    return f"domain={{mesh='{path}'}}"


def settings_of(case: Case) -> list[str]:
    return [
        f"domain.cells={case.side}" if case.side else saved_mesh(case),
        f"parameters.human_diffusion={case.diffusion}",
        f"output={{times={list(case.times)}}}",
        f"time.end={case.times[-1]}",
    ]


class Prepared:
    """Making one warms femal's cache of compiled forms too."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.settings = settings_of(case)
        femal("run", case.scenario, *self.settings, "output={}", "time.end=1e-3")
        saved = SavedRun(WORK / "latest")
        points = saved.points[:, : saved.record["mesh"]["axes"]]
        order = np.lexsort(points.T) if case.side else _banded(points, saved.cells)
        cells = np.sort(order.argsort()[saved.cells])
        self._points, self._cells = points[order], cells[np.lexsort(cells.T[::-1])]
        latent = [np.zeros(len(points))] * case.stages
        start = np.array([saved.field("humans", 0), *latent, saved.field("mosquitoes", 0)])
        fields = {"start": start} | {name: saved.field(name) for name in case.fields}
        self._fields = {name: values[..., order] for name, values in fields.items()}

    def job(self, centred: bool) -> Path:
        path = WORK / "job.npz"
        np.savez(path, **self._contents(centred))
        return path

    def error(self, humans: Array, centred: bool) -> float:
        """The largest at any place and time, against the reference that is laid out alike."""
        return float(np.abs(humans - np.load(self._reference(centred))["u"]).max())

    def femal_error(self) -> float:
        """Of the latest run."""
        saved = SavedRun(WORK / "latest")
        order = KDTree(saved.points[:, : self._points.shape[1]]).query(self._points)[1]
        humans = np.array([saved.field("humans", t)[order] for t in self.case.times])
        return self.error(humans, centred=False)

    def _contents(self, centred: bool) -> dict[str, Any]:
        case, cells, fields = self.case, self._cells, self._fields
        if centred and case.side and self._points.shape[1] == 2:
            corner = np.arange(case.side)[:, None] * (case.side + 1) + np.arange(case.side)
            cells = corner.reshape(-1, 1) + np.array([0, 1, case.side + 2, case.side + 1])
        if centred:
            fields = {name: values[..., cells].mean(axis=-1) for name, values in fields.items()}
        return {name: np.ascontiguousarray(values) for name, values in fields.items()} | {
            "points": self._points,
            "cells": cells,
            "centred": centred,
            "fixed": case.fixed,
            "side": case.side,
            "diffusions": [case.diffusion, MOSQUITO_DIFFUSION],
            "times": case.times,
        }

    def _reference(self, centred: bool) -> Path:
        # Neither rounding nor a changed comment should cost a new reference.
        arrays = [np.float32(values).tobytes() for values in self._contents(centred).values()]
        code = [ast.unparse(ast.parse((HERE / name).read_text())) for name in REFERENCE_SOURCES]
        step = self.case.reference_step
        path = WORK / f"{self.case.name}-reference-{_digest(*arrays, *code, step)}.npz"
        if not path.exists():
            partial = WORK / "partial.npz"
            measure(sys.executable, HERE / "reference.py", self.job(centred), partial, step, 4)
            partial.rename(path)
        return path


def _banded(points: Array, cells: Any) -> Any:
    """An order that suits the cache. The peers are not charged for finding it."""
    first = np.lexsort(points.T)  # so that femal's own order does not matter
    ends = first.argsort()[cells]
    pairs = ends.ravel(), np.roll(ends, 1, axis=1).ravel()
    graph = sparse.csr_array((np.ones(ends.size), pairs))
    return first[reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True)]


def _digest(*parts: object) -> str:
    data = (part if isinstance(part, bytes) else repr(part).encode() for part in parts)
    return hashlib.sha256(b"\0".join(data)).hexdigest()[:12]
