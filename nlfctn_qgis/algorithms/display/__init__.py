"""Puts results on the map: their groups, names, styles and time."""
