"""The bundled scenarios, each in a folder with its data."""

import re
from pathlib import Path

from femal.errors import InputError, OutputError, suggestion

_HOME = Path(__file__).parent
_BORROWED = re.compile(rb'"\.\./([\w-]+/([^"]+))"')


def catalogue() -> dict[str, str]:
    """Each example's name, and the first line of its scenario."""
    return {
        path.parent.name: path.read_text("utf-8").partition("\n")[0].lstrip("# ")
        for path in sorted(_HOME.glob("*/scenario.toml"))
    }


def folder_of(name: str) -> Path:
    """Where an example lies in the package."""
    return _HOME / name


def copy(name: str, folder: Path) -> Path:
    """Copy an example with its data, replacing nothing. Returns its scenario."""
    if name not in catalogue():
        raise InputError(f'there is no example "{name}"; {suggestion(name, catalogue())}')
    contents = {path.name: path.read_bytes() for path in (_HOME / name).iterdir() if path.is_file()}
    # An example may use the data of another, which the package then holds only once.
    for path, file in _BORROWED.findall(contents["scenario.toml"]):
        contents[file.decode()] = (_HOME / path.decode()).read_bytes()
    contents["scenario.toml"] = _BORROWED.sub(rb'"\2"', contents["scenario.toml"])
    try:
        for file, data in contents.items():
            if (folder / file).exists() and (folder / file).read_bytes() != data:
                raise InputError(
                    "exists, and differs from the example's; choose another folder",
                    file=folder / file,
                )
        folder.mkdir(parents=True, exist_ok=True)
        for file, data in contents.items():
            if not (folder / file).exists():
                _write_whole(folder / file, data)
    except OSError as error:
        raise OutputError(f"cannot be written: {error.strerror}", file=folder) from error
    return folder / "scenario.toml"


def _write_whole(path: Path, data: bytes) -> None:
    """Half a file would be taken for the user's own, and block the next attempt."""
    try:
        path.write_bytes(data)
    except OSError:
        path.unlink(missing_ok=True)
        raise
