"""The terms of a layer of fluid on a turning planet."""
