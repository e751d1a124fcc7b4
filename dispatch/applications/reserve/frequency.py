"""`dispatch.read_frequency`: a lazy package can only export what is within it."""

from feeders.frequency import read_frequency

__all__ = ["read_frequency"]
