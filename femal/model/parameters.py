"""The Ross-Macdonald parameters. Defaults are those of Zhang and Kwembe (2016)."""

from femal.model.compartments import Model, Parameter

PARAMETERS = {
    "human_diffusion": Parameter(0.8838, unit="km²/day"),
    "mosquito_diffusion": Parameter(0.008838, unit="km²/day"),
    "mosquitoes_per_human": Parameter(2.0),
    "biting_rate": Parameter(0.2, unit="1/day"),
    "mosquito_to_human": Parameter(0.5, high=1.0),
    "human_to_mosquito": Parameter(0.5, high=1.0),
    "recovery_rate": Parameter(0.05, unit="1/day"),
    "disease_death_rate": Parameter(0.05, unit="1/day"),
    "human_birth_rate": Parameter(0.0, unit="1/day"),
    "mosquito_death_rate": Parameter(0.1, unit="1/day"),
    "human_latency": Parameter(0.0, unit="days", may_be_infinite=True),
    "mosquito_latency": Parameter(0.0, unit="days", may_be_infinite=True),
    "importation_rate": Parameter(0.0, unit="1/day"),
}

# These two enter diffusion and advection, not reactions. They exist only if a scenario gives them.
POPULATION = "population"  # people/km², constant in time
WIND = "wind"  # km/day, one field per axis


def parameters_of(model: Model | None) -> dict[str, Parameter]:
    """Return the standard parameters, together with those that the model adds or redefines."""
    own = {
        name: value
        if isinstance(value, Parameter)
        else Parameter(float(value), low=0.0 if value >= 0 else -float("inf"))
        for name, value in (model.parameters if model else {}).items()
    }
    return PARAMETERS | own
