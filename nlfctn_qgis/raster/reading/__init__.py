"""From files to a scene: sources, dates, grids, the outline and the stack."""
