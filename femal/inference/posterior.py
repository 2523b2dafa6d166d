"""The posterior, as a normal distribution about the mode or as a chain's draws; and its files.

The normal distribution is Laplace's approximation, whose covariance is a low-rank update of the
prior's (Flath et al. 2011; Bui-Thanh et al. 2013).
"""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femal.coefficients.nodal_quadrature import NodalQuadrature
from femal.errors import InputError, Warn
from femal.inference.curvature import GaussNewtonHessian
from femal.inference.prior import Prior
from femal.kernels.pointwise import Array, Values
from femal.output import files
from femal.output.kinds import FIT, kind_of
from femal.output.store import NodeStore
from femal.parallel import on_root
from femal.scenario.inference import Unknown

DESCRIPTION, FIELDS = "posterior.json", f"{files.DATA}/posterior.h5"
# A direction in which the data add less than this share to the prior's precision is dropped.
LEAST_GAIN = 1e-3
# The inputs that may differ between a fit and a scenario that uses it, without a warning.
NOT_DATA = ("scenario", "initial.from", "fitted")
# Fields are processed this many at a time, to bound the memory used.
BATCH = 100


@dataclass(frozen=True)
class Sample:
    """A chain's draws, one in each row, with their effective sample size.

    The columns of `scalars` are the scalar unknowns and then the hyperparameters. It may have more
    rows than `unknowns`. A fit's folder keeps only the `unknowns`.
    """

    unknowns: Array
    dispersions: Array = field(default_factory=lambda: np.zeros((0, 0)))
    scalars: Array = field(default_factory=lambda: np.zeros((0, 0)))
    effective_size: float = 0.0

    @classmethod
    def pooled(cls, samples: Sequence["Sample"], shares: Sequence[float]) -> "Sample":
        """Mix the samples in these proportions. A sample that is too short repeats some rows."""

        def mixed(blocks: list[Array]) -> Array:
            counts = np.rint(sum(map(len, blocks)) * np.array(shares)).astype(int)
            pairs = zip(blocks, counts, strict=True)
            return np.vstack([block[np.arange(n) * len(block) // n] for block, n in pairs])

        return cls(
            mixed([sample.unknowns for sample in samples]),
            mixed([sample.dispersions for sample in samples]),
            mixed([sample.scalars for sample in samples]),
            1 / sum(share**2 / s.effective_size for share, s in zip(shares, samples, strict=True)),
        )

    def rows(self, seed: int, numbers: Iterable[int], stream: int = 0) -> NDArray[np.intp]:
        """Return the row of each of these draws.

        Streams 0 and 1 start from opposite ends of one shuffle, so that they share few rows.
        """
        order = np.random.default_rng([seed, 2]).permutation(len(self.unknowns))
        return order[:: -1 if stream else 1].take(list(numbers), mode="wrap")


@dataclass(frozen=True)
class Posterior:
    """Laplace's approximation, with a chain's `sample` where that is not accurate enough.

    The approximation's precision is the prior's plus Rᵀ R, where R is `rows`. Under the prior, the
    components of R × unknowns are uncorrelated, and have the variances `gains`. Every method is
    collective.
    """

    prior: Prior
    mode: Array
    rows: Array
    gains: Array
    sample: Sample | None = None
    agrees: bool = True  # whether the draws that were checked agree with the data

    @classmethod
    def of(cls, prior: Prior, mode: Array, curvature: GaussNewtonHessian) -> "Posterior":
        gains, vectors = np.linalg.eigh(curvature.covariance.at())
        # A sign that does not depend on rounding lets draws repeat on other ranks.
        vectors *= np.sign(np.cos(np.arange(len(gains))) @ vectors)
        gains, vectors = prior.comm.bcast((gains[::-1], vectors[:, ::-1]))
        kept = slice(max(int((gains > LEAST_GAIN).sum()), 1))
        return cls(prior, mode, vectors[:, kept].T @ curvature.rows, gains[kept].clip(0))

    def draws(self, seed: int, numbers: Iterable[int], stream: int = 0) -> Array:
        """Return a row of unknowns for each of these draws.

        Without a sample, a draw from the prior is conditioned on the data by Matheron's rule. The
        draws then come in antithetic pairs: each odd one mirrors the one before about the mode.
        """
        if self.sample:
            return self.sample.unknowns[self.sample.rows(seed, numbers, stream)]
        numbers = list(numbers)
        seeds = [(seed, 2 + stream, number // 2) for number in numbers]
        free = self.prior.draws(seeds)
        noise = [np.random.default_rng(own).standard_normal(len(self.gains)) for own in seeds]
        seen = (self.prior.dot(free, self.rows) + noise) / (1 + self.gains)
        signs = 1 - 2 * (np.array(numbers)[:, None] % 2)
        return self.mode + signs * (free - self.prior.times(seen @ self.rows))

    def sd(self) -> Array:
        """Return each unknown's sd under Laplace's approximation.

        A sample is ignored, since its own sds are too noisy to compare with a threshold.
        """
        variance = self.prior.sd**2
        for first in range(0, len(self.gains), BATCH):
            part = slice(first, first + BATCH)
            variance = (
                variance - 1 / (1 + self.gains[part]) @ self.prior.times(self.rows[part]) ** 2
            )
        return np.sqrt(variance.clip(0))

    def covariance_of_numbers(self) -> Array:
        """Return the covariance of the scalar unknowns under Laplace's approximation."""
        variance = self.prior.of_numbers(self.prior.sd**2)
        rows = self.prior.of_numbers(self.rows) * variance
        return np.diag(variance) - (rows.T / (1 + self.gains)) @ rows

    def save(self, folder: Path, store: NodeStore) -> None:
        prior = self.prior
        parts = {"mode": self.mode, "rows": self.rows}
        parts |= {"draws": self.sample.unknowns} if self.sample else {}
        data = {
            f"{part}-{k}": np.ascontiguousarray(block[..., at].T)
            for k, at in enumerate(prior.slices.values())
            for part, block in parts.items()
        }
        if data:
            store.write(folder / FIELDS, data)
        description = {
            "format": files.FORMAT,
            "priors": {name: asdict(unknown) for name, unknown in prior.unknowns.items()},
            **{part: prior.of_numbers(block).T.tolist() for part, block in parts.items()},
            "gains": self.gains.tolist(),
            **({"count": len(self.sample.unknowns)} if self.sample else {}),
        }
        on_root(prior.comm, lambda: files.write_json(folder / DESCRIPTION, description))


class SavedFit:
    """A fit's folder, for a scenario with these `unknowns`. Every method is collective."""

    def __init__(
        self, folder: Path, unknowns: Mapping[str, Unknown], quadrature: NodalQuadrature, warn: Warn
    ) -> None:
        self.folder, self._quadrature = folder, quadrature
        self.record, self._saved = on_root(quadrature.comm, self._described)
        self._priors = {name: Unknown(**prior) for name, prior in self._saved["priors"].items()}
        self._fields = [name for name, prior in self._priors.items() if prior.range]
        self._numbers = [name for name in self._priors if name not in self._fields]
        if not unknowns:
            raise InputError(
                "would change nothing, since the scenario has no [unknowns]", "--fitted"
            )
        for name, unknown in unknowns.items():
            if name not in self._priors:
                raise InputError(
                    f"is not in the fit, which has {', '.join(self._priors)}", f"unknowns.{name}"
                )
            if bool(unknown.range) != (name in self._fields):
                raise InputError(
                    f"is a {'number' if unknown.range else 'field'} in the fit", f"unknowns.{name}"
                )
        if not self.record.get("findings", {}).get("converged"):
            warn("fit-not-converged", f"--fitted: the fit in {folder.name} did not converge")
        if self._fields:
            self._store = NodeStore(quadrature)
            self._store.refuse_other_mesh(folder)

    def warn_of_changes(self, inputs: Mapping[str, Mapping[str, str]], warn: Warn) -> None:
        """Warn of each input whose checksum differs from the one in the fit. Not collective."""
        fitted = {k: file for k, file in self.record["inputs"].items() if k not in NOT_DATA}
        by_path = {file["path"]: file for file in fitted.values()}
        for key, now in inputs.items():
            then = fitted.get(key) or by_path.get(now["path"], now)
            if key not in NOT_DATA and then["sha256"] != now["sha256"]:
                warn(
                    "fit-data-changed",
                    f"{key}: {Path(now['path']).name} differs from the file that the fit in "
                    f"{self.folder.name} read. The unknowns were fitted to that file, so fit again "
                    "unless this change is what you mean to try",
                )

    @property
    def digest(self) -> str:
        """A hash that identifies the posterior, wherever its folder is. Not collective."""
        return hashlib.sha256(json.dumps(self._saved).encode()).hexdigest()

    def values(self) -> dict[str, Values]:
        """Return the mode by unknown, with fields at the quadrature points."""
        return {
            n: v if n in self._numbers else self._quadrature.spread(v)
            for n, v in self._read("mode").items()
        }

    def posterior(self, needed: int, warn: Warn) -> Posterior:
        """Load the posterior, and warn if it cannot supply `needed` different, sound draws."""
        prior, gains = Prior(self._priors, self._quadrature), np.array(self._saved["gains"])

        def block(name: str, count: int) -> Array:
            parts = {n: np.reshape(part, (-1, count)) for n, part in self._read(name).items()}
            names = self._numbers * (prior.comm.rank == 0) + self._fields
            return np.vstack([np.zeros((0, count)), *(parts[name] for name in names)]).T

        count, findings = self._saved.get("count"), self.record.get("findings", {})
        if count and needed > count:
            warn(
                "draws-reused",
                f"--draws: {needed} different draws are needed, but the fit in {self.folder.name} "
                f"holds {count}, so some are used again. More fit.draws would give it more",
            )
        if not findings.get("draws_agree"):
            state = "do not agree" if "draws_agree" in findings else "were never compared"
            warn(
                "draws-disagree",
                f"--draws: the draws of the fit in {self.folder.name} {state} with its data, so "
                "the results may be far off. Fit again, with no fit.method",
            )
        sample = Sample(block("draws", count)) if count else None
        mode = prior.vector(self._read("mode"))
        return Posterior(prior, mode, block("rows", len(gains)), gains, sample)

    def _read(self, part: str) -> dict[str, Any]:
        fields = {
            n: self._store.read(self.folder / FIELDS, f"{part}-{k}")
            for k, n in enumerate(self._fields)
        }
        return dict(zip(self._numbers, self._saved[part], strict=True)) | fields

    def _described(self) -> tuple[dict[str, Any], dict[str, Any]]:
        record = files.read_json(self.folder / files.RECORD)
        if kind_of(record) is not FIT:
            raise InputError(
                f"holds a result of `femal {record.get('kind')}`, not a fit",
                "--fitted",
                self.folder,
            )
        if not (self.folder / DESCRIPTION).exists():
            raise InputError(
                "holds a fit that has not ended; --resume continues it", "--fitted", self.folder
            )
        return record, files.read_json(self.folder / DESCRIPTION)
