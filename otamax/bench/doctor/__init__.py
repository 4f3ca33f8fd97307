"""`otamax doctor`: measures a bench, and says what to fix."""
