"""Formulas: parsed into a graph, never run as Python, then evaluated or differentiated."""
