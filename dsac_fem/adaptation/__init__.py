"""The adaptive mesh: where cells must be small, and carrying a run from one mesh to the next."""
