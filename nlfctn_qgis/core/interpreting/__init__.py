"""What the data is. `interpretation.interpret` decides that once, for every way in."""
