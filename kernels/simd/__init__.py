"""The vector machinery. Only this folder emits vector instructions."""
