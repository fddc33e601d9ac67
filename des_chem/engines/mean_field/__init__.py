"""The large-number limit of a model. Read `rate_equations.py` for what is solved, and `course.py` for how."""
