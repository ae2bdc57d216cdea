"""Validity checks and quality measures."""
