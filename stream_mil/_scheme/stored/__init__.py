"""How a scheme is stored: its JSON, its id and its pickles."""
