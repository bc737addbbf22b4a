"""Passes that rewrite a program, or order its steps, before any code is written."""
