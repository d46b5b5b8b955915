"""A folder of results: who owns its files, how it describes itself, and how it is kept up to date."""
