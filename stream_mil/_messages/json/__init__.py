"""Messages of plain JSON."""
