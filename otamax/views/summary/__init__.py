"""What is said of a run. The terminal, the live page and the report only lay it out."""
