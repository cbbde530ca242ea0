"""Any file to plain arrays, with one module for each format. Nothing here knows MPI or a model."""
