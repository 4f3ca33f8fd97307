"""The style and the fonts that all figures share."""
