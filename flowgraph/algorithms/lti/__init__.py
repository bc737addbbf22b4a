"""Linear systems as control sees them: poles, responses, sampling and optimal control."""
