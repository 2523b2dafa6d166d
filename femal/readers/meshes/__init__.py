"""Mesh files of every format, read into one form."""
