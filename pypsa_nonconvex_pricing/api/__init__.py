"""The public calls, and how they reach each market of a network."""
