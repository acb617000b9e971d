"""Studies built on ensembles: convergence, multilevel sampling and the Langevin equation."""
