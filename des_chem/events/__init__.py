"""The things that can happen next, and the calendar that orders them."""
