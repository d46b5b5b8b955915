"""FCTN completion, of a whole tensor and of groups of similar patches."""
