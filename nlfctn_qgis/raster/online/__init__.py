"""Searches a STAC catalogue, and reads only the area of its scenes. A catalogue is outside input."""
