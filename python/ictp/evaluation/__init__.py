"""Evaluating a deployed model from Python: its engines, and the checks of what they give."""
