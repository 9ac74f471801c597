"""The tables and figures of the papers whose methods irm has."""
