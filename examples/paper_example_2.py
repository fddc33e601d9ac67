"""The paper's Example 2: a protein catalyses transcription, which takes a fixed time to complete."""

import matplotlib.pyplot as plt
import numpy as np

import des_chem as dc

model = dc.Model("paper_example_2")
model.add_species(TProt=0, mRNA=0)
model.add_parameters(k1=5, k2=1, k3=15, k4=1, tau=5)
model.add_reaction("TProt -> TProt + mRNA", rate="k1", delay="tau", consume="completion", name="transcribe")
model.add_reaction("mRNA -> 0", rate="k2")
model.add_reaction("0 -> TProt", rate="k3")
model.add_reaction("TProt -> 0", rate="k4")


def exact_mean(time):
    since = np.maximum(time - 5, 0)
    return 75 * (1 - np.exp(-since) - since * np.exp(-since))


if __name__ == "__main__":
    runs = 10_000
    result = dc.simulate(model, np.linspace(0, 30, 121), runs=runs, seed=1)

    print(f"{runs:,} runs   simulated      exact")
    for time in (5, 6, 8, 30):
        print(f"{f'E mRNA({time})':<12} {result.mean('mRNA', time):10.2f} {exact_mean(time):10.2f}")
    print(f"Var mRNA(30) {result.var('mRNA', 30):10.2f} {262.5:10.2f}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    left.plot(result.times[::4], exact_mean(result.times[::4]), "k.", label="exact mean", zorder=3)
    result.plot(ax=left).set_ylim(top=150)
    result.plot_histogram("mRNA", ax=right, bins=128, color="C1")
    figure.savefig("paper_example_2.png")
    print("Saved paper_example_2.png")
