"""The cells of one column, as each kind of file gives them."""
