"""A folder of results: how it describes itself, and the indices, composites and curves made from it."""
