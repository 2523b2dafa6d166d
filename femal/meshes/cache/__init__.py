"""Keeping the meshes of outlines on disk, from one command to the next. Nothing is collective."""
