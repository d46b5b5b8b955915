"""The guided start: a Gaussian field over pixels and channels."""
