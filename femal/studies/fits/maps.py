"""A fit's maps: the mean of the draws' states, with intervals, and the unknown fields."""

from collections.abc import Sequence
from dataclasses import replace

from femal.errors import InputError
from femal.inference.posterior import Posterior
from femal.inference.predictor import Prediction, Predictor
from femal.kernels.pointwise import Array
from femal.output.quantiles import ENDS, Z_95, ends
from femal.output.writer import Snapshot
from femal.simulation.forward import state_at
from femal.simulation.intervals import with_intervals
from femal.simulation.recorder import Recorder
from femal.simulation.setup import Setup
from femal.simulation.snapshots import snapshot_of


class Maps:
    """A `Viewer` that records one snapshot of the draws at each time. Collective."""

    def __init__(
        self,
        setup: Setup,
        recorder: Recorder,
        predictor: Predictor,
        at: Prediction,
        posterior: Posterior,
    ) -> None:
        self._setup, self._recorder, self._predictor, self._at = setup, recorder, predictor, at
        if sample := posterior.sample:
            middle, limits = sample.unknowns.mean(axis=0), ends(sample.unknowns)
        else:
            middle, reach = at.unknowns, Z_95 * posterior.sd()
            limits = dict(zip(ENDS, (middle - reach, middle + reach), strict=True))
        self._unknowns = {
            name + end: values[nodes]
            for name, nodes in posterior.prior.slices.items()
            for end, values in {"": middle, **{f"_{e}": v for e, v in limits.items()}}.items()
        }

    def __call__(self, t: float, drawn: Sequence[tuple[Array, Array]]) -> None:
        found = with_intervals(self._snapshots_of(t, drawn))
        self._predictor.assign(self._at.unknowns)
        state = state_at(self._at.trajectory, t)
        # What the draws leave out, such as the parameters, is mapped at the mode.
        found = replace(
            found, fields={**snapshot_of(self._setup, t, t, state).fields, **found.fields}
        )
        self._recorder.add(replace(found, fields={**found.fields, **self._unknowns}))

    def _snapshots_of(self, t: float, drawn: Sequence[tuple[Array, Array]]) -> list[Snapshot]:
        setup, found = self._setup, []
        for unknowns, state in drawn:
            try:
                if setup.totals.uses_parameters:
                    self._predictor.assign(unknowns)
                whole = snapshot_of(setup, t, t, state)
            except InputError as error:
                failure = error
                continue
            fields = {name: whole.fields[name].astype("f4") for name in setup.totals.names}
            found.append(replace(whole, fields=fields))
        if len(found) < len(drawn) / 4:
            raise failure
        if len(found) < len(drawn):
            setup.warnings(
                "draws-left-out",
                f"draws that put {failure.key} out of its range are left out of the maps",
            )
        return found
