"""The frozen result of a fit, and applying it."""
