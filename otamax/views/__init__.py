"""What people see of a run: its summary in words, the report, the live page and the plots' style."""
