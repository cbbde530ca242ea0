"""Saving and restoring the state of a run, and telling whether it fits a simulation."""
