"""The parts of the simulated bench. Its optics share no code with the solver's."""
