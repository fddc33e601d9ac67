"""Files: models in SBML and Antimony, and results."""
