"""What all methods share: their options, and the contract that turns a fit into results."""
