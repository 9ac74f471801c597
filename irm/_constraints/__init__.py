"""What do constraints add?"""
