"""What is kept only for earlier releases. `choice.py` alone decides when it runs."""
