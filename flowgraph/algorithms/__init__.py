"""One-call functions: each builds an architecture, runs it and names the results."""
