"""Microstructures in files. A module for each format gives one kind of `Map`."""
