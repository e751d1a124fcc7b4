"""A user's table of appliances and habits."""

from pathlib import Path

from coordination.load_factor.habits import Habit
from coordination.load_factor.homes import MOST_APPLIANCES, MOST_HOMES
from feeders.formats.habits import read_habit_table
from feeders.options import ReadOptions


def read_habits(
    path: str | Path, options: ReadOptions | None = None, notes: list[str] | None = None
) -> list[tuple[str, Habit]]:
    """Each row's home, which is empty for every home, and its habit."""
    return read_habit_table(path, Habit, MOST_HOMES * MOST_APPLIANCES, options, notes)
