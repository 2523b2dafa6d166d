"""Equilibria, stability, wave speeds and profiles for constant parameters: NumPy and SciPy only."""

from femal.theory.notation import from_margiotta, from_qing
from femal.theory.phase_plane import contracting_rectangle, lyapunov, nullclines, trajectory
from femal.theory.profiles import Profile, wave_profile
from femal.theory.speeds import Front, speed_of_tail, spreading_front
from femal.theory.uniform import Equilibrium, RossMacdonald

__all__ = [
    "Equilibrium",
    "Front",
    "Profile",
    "RossMacdonald",
    "contracting_rectangle",
    "from_margiotta",
    "from_qing",
    "lyapunov",
    "nullclines",
    "speed_of_tail",
    "spreading_front",
    "trajectory",
    "wave_profile",
]
