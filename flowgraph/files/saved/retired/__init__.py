"""Node types that only old files still name."""
