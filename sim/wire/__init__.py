"""The simulated plant, served as its devices would serve it."""
