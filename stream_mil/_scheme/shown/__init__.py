"""How a scheme is shown to people."""
