"""What the values of a mask mean: the rules, the products' presets, and their detection."""
