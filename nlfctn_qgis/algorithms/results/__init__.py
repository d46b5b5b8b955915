"""The algorithms that go on from a folder of results."""
