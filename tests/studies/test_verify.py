import json

from mpi4py import MPI
from support import command

from femal.fem import system
from femal.studies.verification import verify


def test_the_command(tmp_path):
    """The slower groups take minutes, and are left to `femal verify` itself."""
    groups = ["figures", "shapes", "stability", "comparison", "margiotta"]
    done = command("verify", "-o", tmp_path, *(f"--only={group}" for group in groups), ranks=2)
    outcome = json.loads((tmp_path / "verify.json").read_text())
    assert (
        {row["group"] for row in outcome["rows"]}
        == {path.stem for path in tmp_path.glob("*.png")}
        == set(groups)
    )
    assert done.stdout.count("| pass ") == len(outcome["rows"])


def test_a_rate_that_is_2_percent_off_in_the_solver_alone_fails(monkeypatch, tmp_path):
    from femal.cli import main

    true_rates = system.guarded_rates

    def perturbed(model, y, p):
        p.mosquito_death_rate = 1.02 * p.mosquito_death_rate
        return true_rates(model, y, p)

    monkeypatch.setattr(
        system, "guarded_rates", lambda model, y, p: perturbed(model, y, type(p)(**vars(p)))
    )
    groups = verify(MPI.COMM_WORLD, ["figures", "shapes"])
    failed = [row.claim for evidence in groups.values() for row in evidence.rows if not row.passed]
    assert any(claim.startswith("Figure 3") for claim in failed)
    assert any("speed" in claim for claim in failed)
    monkeypatch.setattr("signal.signal", lambda *arguments: None)
    assert main(["verify", "-o", str(tmp_path), "--only", "figures"]) == 1
