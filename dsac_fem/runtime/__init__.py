"""MPI, signals, compiling and limits: what the package needs from the process around it."""
