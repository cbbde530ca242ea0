"""Input decks of Abaqus and CalculiX.

meshio's reader stops at most real decks, and knows neither instances nor surfaces.
"""
