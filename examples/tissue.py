"""A sheet of 100 copies of one cell. A signal hops between neighbours, and each cell relays it."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np

import des_chem as dc

cell = dc.Model("cell")
cell.add_species(signal=0)
cell.add_parameters(relay=60, decay=1)
cell.add_reaction("0 -> signal", propensity="relay * signal^2 / (15^2 + signal^2)")
cell.add_reaction("signal -> 0", rate="decay")

SIDE = 10
places = list(product(range(SIDE), repeat=2))


def signal(row, column):
    return f"cell_{row}_{column}.signal"


model = dc.Model("tissue")
model.add_parameters(hop=0.2)
for row, column in places:
    model.include(cell, prefix=f"cell_{row}_{column}", share=["relay", "decay"])
for row, column in places:
    for neighbour in ((row + 1, column), (row, column + 1)):
        if neighbour in places:
            model.add_reaction(f"{signal(row, column)} <-> {signal(*neighbour)}", rate=("hop", "hop"))
model.add_trigger("t >= 0", {signal(0, 0): 100}, name="stimulate a corner")

if __name__ == "__main__":
    result = dc.simulate(model, [2, 6, 10, 14], seed=1)
    sheets = np.array([result[signal(*place)] for place in places]).T.reshape(-1, SIDE, SIDE)

    figure, axes = plt.subplots(1, 4, figsize=(9, 2.4), layout="constrained")
    for time, sheet, ax in zip(result.times, sheets, axes, strict=True):
        print(f"time {time:2g}: {(sheet > 25).sum()} of {sheet.size} cells are on")
        image = ax.imshow(sheet, vmin=0, vmax=sheets.max())
        ax.set(title=f"time {time:g}", xticks=[], yticks=[])
    figure.colorbar(image, ax=axes, label="signal", shrink=0.8)
    figure.savefig("tissue.png")
    print("Saved tissue.png")
