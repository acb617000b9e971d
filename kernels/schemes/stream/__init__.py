"""The schemes that step the stream function between walls. Start with `step.py`."""
