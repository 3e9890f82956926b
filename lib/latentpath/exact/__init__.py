"""The referee: likelihoods, maxima and states by quadrature. Users reach it as `latentpath.rqi`."""
