"""The rows of `peers.py`, a file for each topic.

A file's ``ROWS`` maps the name of a row to a function that sets it up. That function returns a
call of flowgraph, a call of the peer which gives the same answer, and the number of samples.
"""
