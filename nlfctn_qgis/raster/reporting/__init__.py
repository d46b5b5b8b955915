"""What the user is told: the log, the report and its pictures."""
