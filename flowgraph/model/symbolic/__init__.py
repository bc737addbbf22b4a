"""Stand-ins for tokens, on which the compiler records and derivatives are taken."""
