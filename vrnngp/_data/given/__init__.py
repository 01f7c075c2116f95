"""What the user passes: the table, its target, the columns with other roles, and the settings."""
