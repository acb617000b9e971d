"""Where chance comes from: Philox, and the Brownian tree."""
