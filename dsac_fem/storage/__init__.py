"""The files of a result folder: their names, their formats, and writing them safely."""
