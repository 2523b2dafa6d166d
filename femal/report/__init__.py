"""Plots, the HTML report and GIS exports, made from a run's files alone."""
