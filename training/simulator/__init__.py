"""Let a model steer a simulated car in closed loop, along a recording or a rendered road."""
