"""A cell doubles its volume every 30 minutes and then divides. Dimers form more slowly as it grows."""

import matplotlib.pyplot as plt
import numpy as np

import des_chem as dc

model = dc.Model("growing_cell", volume="size")
model.add_species(monomer=0, dimer=0)
model.add_parameters(cycle=30, born=0)
model.add_observable("size", "2^((t - born) / cycle)")
model.add_observable("concentration", "(monomer + 2 * dimer) / size")
# The volume scales each rate by its order: synthesis speeds up, and binding slows down.
model.add_reaction("0 -> monomer", rate=5)
model.add_reaction("2 monomer <-> dimer", rate=(0.01, 0.5))
# Each molecule goes to the daughter that we follow with probability 1/2.
inherited = {"monomer": "binomial(monomer, 0.5)", "dimer": "binomial(dimer, 0.5)"}
model.add_trigger("t >= born + cycle", {"born": "t", **inherited}, name="divide")

if __name__ == "__main__":
    result = dc.simulate(model, np.linspace(0, 240, 961), runs=200, seed=1)

    for moment, time in (("before", 239.75), ("after", 240)):
        dimers, concentration = result.mean("dimer", time), result.mean("concentration", time)
        print(f"{moment} the last division: {dimers:.0f} dimers, concentration {concentration:.0f}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    result.plot_paths(["monomer", "dimer"], runs=1, ax=left)
    result.plot("concentration", ax=right, color="C2").set_ylabel("subunits per volume")
    figure.savefig("growing_cell.png")
    print("Saved growing_cell.png")
