"""How does each algorithm step?"""
