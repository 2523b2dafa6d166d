"""The kinds of observation. To add one, write its class as `kind.py` says, and list it here."""

from typing import get_args

from femal.scenario.observations.cases import Cases
from femal.scenario.observations.surveys import Surveys

type Observations = Surveys | Cases

# The kinds, by the key that names their file. That key identifies the kind of a TOML table.
KINDS: dict[str, type[Observations]] = {
    kind._file_key: kind for kind in get_args(Observations.__value__)
}
