"""What all packages share: errors, units, sweeps, results, and the tables that describe them."""
