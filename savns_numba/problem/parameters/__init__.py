"""What may differ from one sample to the next, and the problem of a single one."""
