"""Reading what users type, and compiling their expressions and functions."""
