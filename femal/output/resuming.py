"""Whether the result in a folder is of the same problem, and so may be resumed or reused."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from femal.errors import InputError
from femal.output import files
from femal.output.kinds import kind_of
from femal.scenario.resolved import flattened

type Record = Mapping[str, Any]


def resumable(folder: Path | None, now: Record) -> dict[str, Any] | None:
    """Return the record of the result that `now` would continue, or None if there is none.

    Raise an error if the folder holds a result of another command or another problem.
    """
    if folder is None or not (folder / files.RECORD).exists():
        return None
    earlier, kind = files.read_json(folder / files.RECORD), kind_of(now)
    if not kind_of(earlier).is_solved:
        return None
    if kind_of(earlier) != kind:
        raise InputError(
            f"the folder holds a result of `femal {earlier.get('kind')}`, "
            f"not of `femal {kind.name}`",
            "--resume",
        )
    changed = changes(earlier, now)
    if kind.may_extend and now["scenario"]["time"]["end"] > earlier["scenario"]["time"]["end"]:
        del changed["time.end"]
    if changed:
        first, *others = changed
        more = f" (and {', '.join(others[:7])})" if others else ""
        rule = "a resumed run may only extend time.end" if kind.may_extend else "start anew"
        raise InputError(f"{changed[first]}{more}; {rule}", first)
    return earlier


def changes(earlier: Record, now: Record) -> dict[str, str]:
    """Describe, by key, how two records' problems differ. A file that has only moved is equal."""
    kind, changed = kind_of(now), {}
    before, after = (_settings(record) for record in (earlier, now))
    for key in sorted((before.keys() | after.keys()) - set(kind.free_keys)):
        if key in earlier["inputs"] and key in now["inputs"]:
            if earlier["inputs"][key]["sha256"] != now["inputs"][key]["sha256"]:
                changed[key] = f"the contents of {after[key]} have changed"
        elif before.get(key) != after.get(key):
            changed[key] = _change(before.get(key, "not given"), after.get(key, "not given"))
    # A record of format 1 need not describe its Python model.
    was, terms = earlier.get("python_model", {}), now["python_model"]
    for part in sorted(was.keys() | terms.keys()) if was and terms else ():
        if was.get(part) != terms.get(part):
            changed[f"model.{part}"] = _change(was.get(part), terms.get(part))
    for option in kind.options:
        if earlier[option] != now[option]:
            changed[f"--{option}"] = _change(earlier[option], now[option])
    return changed


def _settings(record: Record) -> dict[str, Any]:
    """Return the scenario's values by dotted key. Without a [fit] table, fit.state is "steady"."""
    return {"fit.state": "steady", **dict(flattened(record["scenario"]))}


def _change(before: object, after: object) -> str:
    return f"was {before}, but is now {after}"
