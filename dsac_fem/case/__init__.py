"""Case files: text to the objects of the Python API, with good errors."""
