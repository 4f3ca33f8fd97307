"""Node processes on radios: the controller, and starting and stopping a bench."""
