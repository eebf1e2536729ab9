"""The sampler: annealing from the prior, a learnt proposal, and independent emcee ensembles."""
