"""Nonmonotone inexact restoration."""
