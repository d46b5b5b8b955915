"""The fill in space, for one date, stripes and dead lines: a guided estimate, refined by FCTN."""
