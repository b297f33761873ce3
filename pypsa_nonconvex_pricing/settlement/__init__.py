"""What each participant earns and forgoes at given multipliers."""
