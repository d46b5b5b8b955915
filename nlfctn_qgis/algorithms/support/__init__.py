"""What the algorithms share: declaring and reading parameters, and styling results."""
