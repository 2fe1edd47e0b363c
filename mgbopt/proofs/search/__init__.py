"""Looking for a proof, or for a counterexample."""
