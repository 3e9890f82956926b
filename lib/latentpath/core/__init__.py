"""What every method stands on: the model contract, priors, a checked series and random draws."""
