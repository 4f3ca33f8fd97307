"""`otamax controller --serve`: a controller that starts each question once the robots have asked it."""
