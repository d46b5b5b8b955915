"""Masks: what their values mean, which raster each belongs to, and where they lie."""
