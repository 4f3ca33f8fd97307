"""The process behind `otamax.join`: a node that answers the questions of a robot's program."""
