"""Steps (ii)(a) and (b) of Algorithm 1 for the whole model: a policy's gains and potentials."""
