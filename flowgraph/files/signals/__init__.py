"""Signals in files: tables of text, NPY, WAV and MAT."""
