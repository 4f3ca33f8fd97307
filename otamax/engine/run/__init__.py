"""Sessions and trials, round by round."""
