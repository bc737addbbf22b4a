"""The exception for what stand-ins cannot do."""


class Refusal(Exception):
    """A computation cannot be traced, or compiled. The message says why."""
