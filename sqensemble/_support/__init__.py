"""Checks of arguments, compiling, progress and saving."""
