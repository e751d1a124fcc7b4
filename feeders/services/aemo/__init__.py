"""Downloading from AEMO: the monthly price-and-demand files, and NEMWEB."""
