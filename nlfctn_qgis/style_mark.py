"""Tells our style files from the user's. It stands apart since it is needed before the first run."""

STYLE_MARK = "<!-- Written by NL-FCTN -->"
