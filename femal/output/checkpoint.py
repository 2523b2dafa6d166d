"""The state that a run can continue from. checkpoint.json refers only to data already synced."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from femal.errors import InputError
from femal.kernels.pointwise import Array
from femal.output import files
from femal.output.store import NodeStore
from femal.parallel import on_root


@dataclass(frozen=True)
class Checkpoint:
    time: float
    state: Mapping[str, Array]  # at the owned nodes
    extras: Mapping[str, Any]  # small values that JSON can hold
    snapshots: int = 0  # the number of snapshots written so far


def commit(
    folder: Path,
    checkpoint: Checkpoint,
    file: str,
    datasets: Mapping[str, str],
    fields: Mapping[str, str],
    rows: Mapping[str, int],
) -> None:
    """Write checkpoint.json, which says that the state is in these `datasets` of this `file`.

    It also stores the dataset of each of a snapshot's `fields`, and each table's number of `rows`.
    With those, a resumed run need not read anything written later, which a power cut may have
    damaged.
    """
    content = {
        "format": files.FORMAT,
        "time": checkpoint.time,
        "snapshots": checkpoint.snapshots,
        "file": file,
        "state": datasets,
        "fields": fields,
        "rows": rows,
        "extras": checkpoint.extras,
    }
    files.write_json(folder / files.CHECKPOINT, content)


def read_checkpoint(folder: Path, store: NodeStore) -> Checkpoint:
    """Read a run's latest state, on any number of ranks. Collective."""

    def describe() -> dict[str, Any]:
        files.read_json(folder / files.RECORD)
        if not (folder / files.CHECKPOINT).exists():
            raise InputError("holds no state to start from", file=folder)
        return files.read_json(folder / files.CHECKPOINT)

    content = on_root(store.comm, describe)
    store.refuse_other_mesh(folder)
    state = {
        name: store.read(folder / content["file"], at) for name, at in content["state"].items()
    }
    return Checkpoint(content["time"], state, content["extras"], content["snapshots"])
