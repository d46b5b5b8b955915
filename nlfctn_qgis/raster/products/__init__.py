"""Downloads: one reader for each kind of product, and the series that they make together."""
