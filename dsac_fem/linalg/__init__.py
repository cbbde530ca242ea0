"""Solving (w K + diag(d)) x = b, with or without bounds on x. Nothing here knows the equation."""
