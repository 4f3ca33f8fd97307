"""From a scenario as it is given to one that is checked and whole."""
