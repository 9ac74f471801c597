"""What does a convex term add?"""
