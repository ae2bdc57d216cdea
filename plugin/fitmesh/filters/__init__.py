"""Datasets in, datasets out."""
