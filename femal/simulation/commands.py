"""The public `run`, `steady` and `r0`, which solve one analysis or an ensemble for a `Result`."""

from functools import partial

from mpi4py import MPI

from femal.errors import InputError
from femal.scenario.scenario import Scenario
from femal.simulation.ensemble import ensemble
from femal.simulation.r0 import ReproductionNumber
from femal.simulation.recorder import Observer, recorded
from femal.simulation.result import Result
from femal.simulation.run import Run
from femal.simulation.setup import Folder, check_resume, set_up, with_fit
from femal.simulation.steady import SteadyState


def run(
    scenario: Scenario,
    output: Folder = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = True,
    observer: Observer | None = None,
    fitted: Folder = None,
    draws: int | None = None,
    seed: int = 0,
    comm: MPI.Comm | None = None,
) -> Result:
    """Simulate a scenario from t = 0 to its end. Every rank must call it.

    Args:
        scenario: what to solve, from `load` or built in code.
        output: a folder to write to; by default nothing is written.
        overwrite: whether to replace an earlier run there.
        resume: whether to go on from that folder's last checkpoint.
        progress: whether to show a progress bar.
        observer: observer(t, functions) is called on every rank at each output time, with the
            written fields as DOLFINx functions by name.
        fitted: the folder of a fit, whose values the unknowns take.
        draws: with `fitted`, how many draws from its posterior to solve. The result is their mean,
            with `_lower` and `_upper` for an interval of 90%.
        seed: the random seed of the draws. Scenarios with the same seed get the same draws.
        comm: the MPI ranks to use; by default all.
    """
    check_resume(resume, overwrite, output)
    scenario = with_fit(scenario, fitted)
    if draws is not None:
        if resume or observer:
            raise InputError(f"cannot go with {'--resume' if resume else 'an observer'}", "--draws")
        return ensemble(scenario, Run.kind, Run, draws, seed, output, overwrite, progress, comm)
    with set_up(scenario, output, overwrite or resume, comm) as setup:
        return recorded(Run(setup, progress=progress), output, overwrite, resume, observer)


def steady(
    scenario: Scenario,
    output: Folder = None,
    *,
    at: float | None = None,
    from_initial: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    fitted: Folder = None,
    draws: int | None = None,
    seed: int = 0,
    comm: MPI.Comm | None = None,
) -> Result:
    """The endemic state, or with `time.period` the endemic cycle. Every rank must call it.

    Where infection dies out it is the state with none. The result's `findings` hold "endemic",
    "stable", and a small disturbance's "growth_rate" and "frequency", in radians a day.

    Args:
        scenario: what to solve, from `load` or built in code.
        output: a folder to write to; by default nothing is written.
        at: a day at which to freeze the coefficients.
        from_initial: whether to find the state that the scenario's start leads to, where there are
            several. By default the search starts with nearly everyone infected.
        overwrite: whether to replace an earlier result in the folder.
        progress: whether a long search shows how it is going.
        fitted: the folder of a fit, whose values the unknowns take.
        draws: with `fitted`, how many draws from its posterior to solve. The result is their mean,
            with `_lower` and `_upper` for an interval of 90%.
        seed: the random seed of the draws. Scenarios with the same seed get the same draws.
        comm: the MPI ranks to use; by default all.
    """
    scenario = SteadyState.prepared(with_fit(scenario, fitted), at)
    analyse = partial(SteadyState, at=at, from_initial=from_initial)
    if draws is not None:
        return ensemble(
            scenario, SteadyState.kind, analyse, draws, seed, output, overwrite, progress, comm
        )
    with set_up(scenario, output, overwrite, comm) as setup:
        return recorded(analyse(setup, progress=progress), output, overwrite)


def r0(
    scenario: Scenario,
    output: Folder = None,
    *,
    at: float | None = None,
    overwrite: bool = False,
    progress: bool = True,
    fitted: Folder = None,
    draws: int | None = None,
    seed: int = 0,
    comm: MPI.Comm | None = None,
) -> Result:
    """The whole domain's R0, and where control pays most. Every rank must call it.

    R0 counts a whole cycle, from humans to humans. With `time.period` it is the seasonal R0.
    The result's `findings` hold "r0" and "growth_rate". Its `functions` hold "local_r0", which is
    R0 if nothing moved; "mode", the shape that an outbreak takes; and "sensitivity", ∂R0/∂ln m for
    each km². They also hold the compartments that are not infected, as they settle without it.

    Args:
        scenario: what to solve, from `load` or built in code.
        output: a folder to write to; by default nothing is written.
        at: a day at which to freeze the coefficients.
        overwrite: whether to replace an earlier result in the folder.
        progress: whether a long search shows how it is going.
        fitted: the folder of a fit, whose values the unknowns take.
        draws: with `fitted`, how many draws from its posterior to solve. The result is their mean,
            with `_lower` and `_upper` for an interval of 90%.
        seed: the random seed of the draws. Scenarios with the same seed get the same draws.
        comm: the MPI ranks to use; by default all.
    """
    given = with_fit(scenario, fitted)
    scenario = ReproductionNumber.prepared(given, at)
    analyse = partial(ReproductionNumber, at=at, given=given)
    if draws is not None:
        return ensemble(
            scenario,
            ReproductionNumber.kind,
            analyse,
            draws,
            seed,
            output,
            overwrite,
            progress,
            comm,
        )
    with set_up(scenario, output, overwrite, comm) as setup:
        return recorded(analyse(setup, progress=progress), output, overwrite)
