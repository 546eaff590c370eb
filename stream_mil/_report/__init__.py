"""Schemes for other eyes and engines: the HTML report and SQL."""
