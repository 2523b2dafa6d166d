"""Projections, and the repair and meshing of outlines. No MPI and no finite elements."""
