"""Reading the input as a member of the group."""
