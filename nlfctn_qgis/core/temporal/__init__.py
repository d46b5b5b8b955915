"""The fill in time: a date is predicted from the others, and corrected by its own clear pixels."""
