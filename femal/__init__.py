"""Finite elements for the diffusive Ross-Macdonald model of malaria."""

__version__ = "0.1.0"
