"""What is worked out from a folder of results: indices, composites and curves."""
