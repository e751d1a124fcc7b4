"""Fitted forecasters on disk."""
