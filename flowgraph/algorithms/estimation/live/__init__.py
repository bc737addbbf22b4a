"""The filter that takes its measurements and time steps one at a time."""
