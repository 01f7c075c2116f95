"""From what the user passes to a `Table`, in one pass. `prepare.py` has its steps in order."""
