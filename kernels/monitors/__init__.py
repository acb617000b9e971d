"""What is measured as a run goes on: its series, its energy budget and its error.

`error_monitor.py` is the place to start for the error.
"""
