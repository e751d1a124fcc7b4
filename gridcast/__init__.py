"""All of Gridcast under one import. Each name is loaded on first use."""

from importlib import import_module

_LIBRARIES = ("feeders", "forecasting", "dispatch", "coordination")
_PIPELINES = {
    "pipelines.running": ("StudyResult", "run"),
    "pipelines.flows": ("run_scenario",),
    "pipelines.tasks": ("backtest_task", "forecast_task", "read_task", "replay_task", "run_task"),
}
_MODULE_OF = {name: library for library in _LIBRARIES for name in import_module(library).__all__}
_MODULE_OF |= {name: module for module, names in _PIPELINES.items() for name in names}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'gridcast' has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
