"""What is kept only for the records of earlier releases. Its arithmetic must not change."""
