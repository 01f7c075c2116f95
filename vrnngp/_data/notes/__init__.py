"""What the owner of a table should look at. Nothing here stops a fit."""
