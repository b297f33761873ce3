"""The pictures behind `n.pricing.plot`, drawn with matplotlib."""
