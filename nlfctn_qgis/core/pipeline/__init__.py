"""The one trip: each block's work, each region's, and the final pixel. It starts in `fills`."""
