"""Rasters: GeoTIFF and NetCDF files, their pixels, their place on the map and their dates."""
