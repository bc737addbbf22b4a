"""Finding what a user's function can reach beyond its arguments."""
