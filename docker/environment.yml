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
  - mpi4py>=4.1
  - c-compiler
  - cffi>=1.16
  - h5py>=3.11
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - netcdf4>=1.7
  - numpy>=2.0.1
  - openpyxl>=3.1
  - pillow>=10
  - pip
  - pyogrio>=0.10
  - pyproj>=3.6.1
  - pyreadstat>=1.3.3
  - python-calamine>=0.6.1
  - python-gmsh>=4.13
  - pyvista>=0.45
  - rasterio>=1.4
  - scipy>=1.15
  - shapely>=2.2
  - geos>=3.14
  - tqdm>=4.66
  - xlrd>=2.0.1
  - pip:
      - arro3-core>=0.6.5
      - arro3-io>=0.6.5
