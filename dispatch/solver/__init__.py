"""Optimisation programmes, and the solvers behind them."""

from dispatch.solver.problem import Problem

__all__ = ["Problem"]
