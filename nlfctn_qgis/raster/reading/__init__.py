"""From files to a scene: sources, masks, dates, footprints and grids."""
