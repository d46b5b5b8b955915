"""Development tools. Run them from the top folder, as `python -m scripts.NAME`."""
