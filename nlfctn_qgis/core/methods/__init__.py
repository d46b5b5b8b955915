"""The ways to fill one tile, each a sequence of stages."""
