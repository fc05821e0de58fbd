"""The numerical core: arrays in, arrays out. Start with `scoring`, then `families` and `links`.

Notation, used throughout:

======== =====================================================================
``X``    model matrix, shape (n, p)
``y``    response, shape (n,); a proportion for the binomial family
``w``    prior weights, shape (n,); the number of trials for the binomial
``coef`` coefficients, shape (p,)
``eta``  linear predictor, ``X @ coef + offset``
``mu``   mean, ``link.inverse(eta)``
``mu'``  its derivative in eta, ``link.slope(eta)``
``V``    variance function: ``Var(y) = dispersion * V(mu) / w``
``W``    weights of a scoring step, one for each row
======== =====================================================================

Any of them may carry a leading batch axis of length B: B problems are then solved at once.
"""
