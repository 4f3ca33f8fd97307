"""What the observer sees of a trial, and whether its nodes agreed."""
