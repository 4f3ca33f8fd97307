"""What is kept only to open the records and sweeps of earlier releases."""
