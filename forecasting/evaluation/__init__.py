"""Backtests, their scores, and tests of significance."""
