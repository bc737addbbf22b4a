"""From a program to machine code: its loop over time, and the memory that it works in."""
