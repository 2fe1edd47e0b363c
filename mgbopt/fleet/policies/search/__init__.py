"""The searches behind one period's gears. They see scores and uses, and know nothing of policies."""
