"""The whole trip: which fill each date gets, each block's work, and the results that come of it."""
