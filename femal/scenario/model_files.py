"""Loading a model from a Python file. This runs the file, so only the flag --model may use it."""

import runpy
import sys
import traceback
from pathlib import Path

from femal.errors import InputError, describe, suggestion
from femal.model.compartments import Model
from femal.scenario import values


def read_model(given: str) -> tuple[Model, Path]:
    """Return the model that FILE.py or FILE.py:NAME refers to, and the file's path."""
    file, colon, name = given.rpartition(":")
    if not (colon and name.isidentifier()):
        file, name = given, ""
    path = values.existing(file, "--model")
    sys.path.insert(0, str(path.parent))  # as Python does for a script
    try:
        names = runpy.run_path(str(path), run_name="femal_model")
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == str(path)]
        raise InputError(f"{''.join(lines[-1:])}{describe(error)}", "--model", path) from error
    finally:
        sys.path.remove(str(path.parent))
    models = {known: value for known, value in names.items() if isinstance(value, Model)}
    if name and name not in models:
        raise InputError(f'it has no Model "{name}"; {suggestion(name, models)}', "--model", path)
    if not name and len({id(model) for model in models.values()}) != 1:
        cause = "it defines no femal.Model"
        if models:
            cause = f"choose one of {', '.join(models)}, as in {path.name}:{next(iter(models))}"
        raise InputError(cause, "--model", path)
    return models[name or next(iter(models))], path
