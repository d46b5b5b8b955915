"""What the algorithms on downloads and catalogues share, and those besides Remove clouds."""
