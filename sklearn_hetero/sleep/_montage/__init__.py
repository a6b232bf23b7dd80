"""What the labels of signals say, and which signals staging should use."""
