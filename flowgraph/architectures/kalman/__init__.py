"""Kalman filters and smoothers, and the plant that they observe."""
