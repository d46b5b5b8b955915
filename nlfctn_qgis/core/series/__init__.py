"""Time: which dates form a series, and predicting one of them from the others."""
