"""The multi-armed problem: projects that share a budget in every period."""
