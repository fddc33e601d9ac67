"""What simulations return."""
