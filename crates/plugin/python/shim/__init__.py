"""What Zimagi gives its providers, on top of the provider protocol. It needs only Python 3.9."""
