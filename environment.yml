# For macOS and clusters. This route is untested; see docs/install.md.
name: dsac-fem
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - c-compiler
  - ftfy
  - h5py
  - imagecodecs
  - matplotlib-base
  - meshio
  - pillow
  - pyvista
  - scipy
  - threadpoolctl
  - tifffile
  - tqdm
  - pip
  - pip:
      - .
