"""The checked, frozen, indexed form of a model, which every engine reads."""
