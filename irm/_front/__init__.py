"""Are the arguments right, and which method runs?"""
