"""A solved market as frozen arrays, their labels, and the algebra of sets."""
