"""Puts the scenes of each day on the series' grid, as one image and one mask."""
