"""The checks of a scenario's parts, which `validation` runs."""
