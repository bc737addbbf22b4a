"""Dense numerics of time-invariant systems, which keep their structure and ignore their units."""
