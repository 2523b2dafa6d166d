"""Projections, outlines, meshing, rasters and tables. No MPI and no finite elements."""
