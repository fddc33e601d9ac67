"""SBML: read through libsbml, and written with an annotation for what SBML cannot say."""
