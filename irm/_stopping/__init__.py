"""Is this a solution, a stall, or a wrong derivative?"""
