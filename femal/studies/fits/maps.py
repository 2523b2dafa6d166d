"""A fit's maps: the state at the mode, with intervals from the draws, and the unknown fields."""

from collections.abc import Sequence
from dataclasses import replace

from femal.errors import InputError
from femal.inference.predictor import Prediction, Predictor
from femal.inference.prior import Prior
from femal.kernels.pointwise import Array
from femal.output.quantiles import REACH
from femal.output.writer import Snapshot
from femal.simulation.intervals import with_intervals
from femal.simulation.recorder import Recorder
from femal.simulation.repeated import state_at
from femal.simulation.setup import Setup
from femal.simulation.snapshots import snapshot_of


class Maps:
    """Records a snapshot each time that it is shown the draws; `last` is the latest. Collective."""

    last: Snapshot

    def __init__(
        self,
        setup: Setup,
        recorder: Recorder,
        predictor: Predictor,
        at: Prediction,
        sd: Array,
        prior: Prior,
    ) -> None:
        self._setup, self._recorder, self._predictor, self._at = setup, recorder, predictor, at
        self._unknowns = {
            f"{name}{end}": at.unknowns[nodes] + side * REACH * sd[nodes]
            for name, nodes in prior.slices.items()
            for end, side in (("", 0), ("_lower", -1), ("_upper", 1))
        }

    def __call__(self, t: float, drawn: Sequence[tuple[Array, Array]]) -> None:
        others = self._snapshots_of(t, drawn)
        self._predictor.assign(self._at.unknowns)
        state = state_at(self._at.trajectory, t)
        found = with_intervals(others, snapshot_of(self._setup, t, t, state, None))
        self.last = replace(found, fields={**found.fields, **self._unknowns})
        self._recorder.add(self.last)

    def _snapshots_of(self, t: float, drawn: Sequence[tuple[Array, Array]]) -> list[Snapshot]:
        setup, found = self._setup, []
        for unknowns, state in drawn:
            try:
                if setup.totals.uses_parameters:
                    self._predictor.assign(unknowns)
                whole = snapshot_of(setup, t, t, state, None)
            except InputError as error:
                failure = error
                continue
            fields = {name: whole.fields[name].astype("f4") for name in setup.totals.names}
            found.append(replace(whole, fields=fields))
        if len(found) < len(drawn) / 4:
            raise failure
        if len(found) < len(drawn):
            setup.warnings(
                f"draws that put {failure.key} out of its range are left out of the maps' intervals"
            )
        return found
