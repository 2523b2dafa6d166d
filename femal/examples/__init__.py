"""The bundled scenarios, each in a folder with its data."""

import shutil
from pathlib import Path

from femal.errors import InputError, OutputError, suggestion

_HOME = Path(__file__).parent


def catalogue() -> dict[str, str]:
    """Each example's name, and the first line of its scenario."""
    return {
        path.parent.name: path.read_text("utf-8").partition("\n")[0].lstrip("# ")
        for path in sorted(_HOME.glob("*/scenario.toml"))
    }


def copy(name: str, folder: Path) -> Path:
    """Copy an example with its data, replacing nothing. Returns its scenario."""
    if name not in catalogue():
        raise InputError(f'there is no example "{name}"; {suggestion(name, catalogue())}')
    sources = {path.name: path for path in (_HOME / name).iterdir() if path.is_file()}
    # An example may use the data of another, which the package then holds only once.
    if borrowed := sources.pop("data-from", None):
        lender = _HOME / borrowed.read_text("utf-8").strip()
        sources = {path.name: path for path in lender.iterdir() if path.suffix != ".toml"} | sources
    try:
        for file, source in sources.items():
            if (folder / file).exists() and (folder / file).read_bytes() != source.read_bytes():
                raise InputError(
                    "exists, and differs from the example's; choose another folder",
                    file=folder / file,
                )
        folder.mkdir(parents=True, exist_ok=True)
        for file, source in sources.items():
            shutil.copyfile(source, folder / file)
    except OSError as error:
        raise OutputError(f"cannot be written: {error.strerror}", file=folder) from error
    return folder / "scenario.toml"
