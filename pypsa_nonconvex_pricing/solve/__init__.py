"""Find a rule's multipliers: the LP back ends, and what makes them fast."""
