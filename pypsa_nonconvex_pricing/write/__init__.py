"""From settled multipliers to a labelled result, and onto the network."""
