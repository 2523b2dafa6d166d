# For macOS, ARM and clusters. From the project's root:
#   conda env create -f docker/environment.yml && conda activate femal && pip install --no-deps .
name: femal
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - slepc4py
  - mpich
  - mpi4py>=4
  - c-compiler
  - h5py
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - netcdf4
  - numpy>=2
  - pillow
  - pip
  - pyogrio>=0.10
  - pyproj
  - python-gmsh>=4.13
  - pyvista>=0.45
  - rasterio>=1.4
  - scipy
  - shapely>=2.2
  - geos>=3.14
  - tqdm
