"""The domains, one folder each, and the operators that they all provide."""
