"""Tests the fill on a user's own series: hides clear pixels, and scores each method on them."""
