"""`--live`: a page on loopback that follows a run."""
