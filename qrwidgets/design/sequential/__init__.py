"""Sequential tests of a V50: their plans, simulation, power and acceptance risks."""
