"""Reading users' files: text, tables, rasters, outlines and meshes. No MPI."""
