"""The control link: its messages, and a node process that obeys a controller."""
