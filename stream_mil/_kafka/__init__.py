"""The worker, the fitter and the schemes topic."""
