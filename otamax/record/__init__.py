"""Run records: writing them round by round, reading them back, and replaying their captures."""
