"""From fills to files: data types, formats and the work folder."""
