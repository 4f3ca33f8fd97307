"""`otamax report`: a run as figures and one page."""
