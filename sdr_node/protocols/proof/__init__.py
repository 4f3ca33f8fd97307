"""The proof that all nodes hold the same state, by ACKs. `exact` and `async` with a proof build on it."""
