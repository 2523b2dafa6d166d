"""The scenario that a command's arguments describe."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from femal.scenario.document import setting
from femal.scenario.model_files import read_model
from femal.scenario.reader import from_document, load
from femal.scenario.scenario import Scenario


def scenario_of(options: Namespace) -> Scenario:
    return loader(options)(options.scenario, {})


def loader(options: Namespace) -> Callable[[Path | None, Mapping[str, Any]], Scenario]:
    """Return a function that loads a scenario file with --set, --model and further overrides.

    If its path is None, it builds a scenario of default values.
    """
    model, file = read_model(options.model) if options.model else (None, None)

    def loaded(path: Path | None, further: Mapping[str, Any]) -> Scenario:
        overrides = {**dict(map(setting, options.set)), **further} if further else options.set
        if path:
            scenario = load(path, overrides, model=model)
        else:
            document = {"domain": {"interval": [0, 1]}, "time": {"end": 1}}
            scenario = from_document(document, overrides, None, model)
        return replace(
            scenario, model=replace(scenario.model, file=file), fitted=vars(options).get("fitted")
        )

    return loaded
