"""The schemes that treat the linear terms mode by mode, in a periodic domain."""
