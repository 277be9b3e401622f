"""The closed loop: a model steers a simulated car along a recording or a rendered road."""
