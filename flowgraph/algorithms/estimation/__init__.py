"""State estimation: functions that run the Kalman architectures on data."""
