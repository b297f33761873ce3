"""From a network to its markets: the live, saved or rebuilt model, checked."""
