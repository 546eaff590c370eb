"""Fitting and applying on files as people save them."""
