"""Diffusing fields beside φ, such as heat and solute."""
