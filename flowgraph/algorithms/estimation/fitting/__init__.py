"""Maximum likelihood for the parameters of a Gaussian model."""
