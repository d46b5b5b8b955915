"""An example script, beside the example model."""
