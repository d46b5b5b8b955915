"""Finding the cloud, haze and shadow that masks missed, and hiding them from the fill."""
