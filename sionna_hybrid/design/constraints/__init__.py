"""How a design is brought within its limits, a file for each kind."""
