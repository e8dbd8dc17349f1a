name: orchard
version: 1.0.0
