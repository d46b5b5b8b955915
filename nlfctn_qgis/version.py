"""The release, as results record it."""

VERSION = "0.5.0"
