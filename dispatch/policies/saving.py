"""A policy's memory on disk, so that another process can carry on from it."""

from pathlib import Path

from dispatch.simulation.policy import Policy
from feeders.errors import InputError
from forecasting.storage.archive import load_archive, save_archive

FORMAT = "Gridcast policy"
VERSION = 2
"""Raise it when what a policy remembers, or the learned model's features, change.

Version 2 added entries: the forecasts in hand, the plans made on them, and the inputs that the
learned model reads. A policy makes whichever it lacks, so a file of version 1 needs no change.
"""


def save_policy(policy: Policy, path: str | Path) -> None:
    """Write all that a policy remembers, its fitted forecasters included."""
    memory = dict(policy.memory)
    if "models" in memory:
        from forecasting.storage.saving import to_state

        models = memory["models"].items()
        memory["models"] = {
            name: {**kept, "model": to_state(kept["model"])} for name, kept in models
        }
    save_archive(Path(path), FORMAT, VERSION, {"policy": policy.name, "memory": memory})


def restore_policy(policy: Policy, path: str | Path) -> None:
    """Give a new policy, made with the same settings, the memory that `save_policy` wrote."""
    state = load_archive(Path(path), FORMAT, VERSION)
    if state["policy"] != policy.name:
        raise InputError(f"{path}: holds the memory of {state['policy']}, not of {policy.name}")
    for kept in state["memory"].get("models", {}).values():
        from forecasting.storage.saving import from_state

        kept["model"] = from_state(kept["model"])
    policy.memory = state["memory"]
