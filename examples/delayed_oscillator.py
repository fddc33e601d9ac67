"""A protein represses its own gene. With a long enough delay in transcription, the loop oscillates."""

import matplotlib.pyplot as plt
import numpy as np

import des_chem as dc

model = dc.Model("delayed_oscillator")
model.add_species(mRNA=0, protein=0)
model.add_parameters(transcription=5, threshold=100, translation=1, decay=0.1, tau=20)
model.add_reaction("0 -> mRNA", propensity="transcription / (1 + (protein / threshold)^4)", delay="tau")
model.add_reaction("mRNA -> mRNA + protein", rate="translation")
model.add_reaction("mRNA -> 0", rate="decay")
model.add_reaction("protein -> 0", rate="decay")

if __name__ == "__main__":
    result = dc.simulate(model, np.arange(801), seed=1, sweep={"tau": [0, 20]}, record="protein")

    for tau in result.sweep["tau"]:
        settled = result.sel(tau=tau)["protein"][200:]
        print(f"delay {tau:2}: protein has mean {settled.mean():.0f}, standard deviation {settled.std():.0f}")

    figure, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
    result.plot(ax=ax).set_ylim(top=550)
    figure.savefig("delayed_oscillator.png")
    print("Saved delayed_oscillator.png")
