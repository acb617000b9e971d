"""The dataset of a run: its statistics, health, spectra and tables."""
