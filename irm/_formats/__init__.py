"""How a file becomes an array, and back. `reading.py` tells the format and calls its reader."""
