"""What is worked out for the whole scene first: statistics, scales, blocks and an overview."""
