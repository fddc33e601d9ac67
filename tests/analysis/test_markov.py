"""Split coupling and the master equation interpret a model themselves, so they must know all its parts."""

from des_chem.model.parts import Parts, Reaction, Trigger

KNOWN = {
    Parts: "ages amounts boundary common_clocks derivatives file_laws observables parameters reactions "
    "species tables triggers unrecorded variables",
    Reaction: "assign clock consume delay draw in_flight lifetime name on_shortage "
    "outcomes priority products propensity rate reactants scope stages volume weight",
    Trigger: "assign condition delay draw fire_at_start name persistent priority stop values_at",
}


def test_no_part_of_a_model_is_new_to_them():
    """Handle a new one in coupling.py and jumps.py, or refuse it in `_hindrances` and `_obstacles`."""
    for kind, fields in KNOWN.items():
        assert set(kind.__annotations__) == set(fields.split())
