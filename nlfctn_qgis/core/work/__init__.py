"""Pieces of work: where they are solved, where their results are kept, and how those are joined."""
