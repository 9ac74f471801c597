"""Tables as people save them. Text and sheets become rows, and `table.py` makes the matrix."""
