"""Recover the time that transcription takes, from noisy counts of mRNA in one cell."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import des_chem as dc

model = dc.Model("fit_a_delay")
model.add_species(mRNA=0)
model.add_parameters(k=20, tau=3)
model.add_reaction("0 -> mRNA", rate="k", delay="tau")
model.add_reaction("mRNA -> 0", rate=0.5)

if __name__ == "__main__":
    # The gene is induced at t = 0. A probe finds 60% of the molecules, over a background of 1.
    times = np.array([1, 2, 3, 4, 5, 6, 8, 10])
    truth = dc.simulate(model, times, seed=1)["mRNA"]
    data = {"time": times, "spots": np.random.default_rng(1).poisson(0.6 * truth + 1)}

    priors = {"k": stats.lognorm(1, scale=10), "tau": stats.uniform(0, 8)}
    posterior = dc.fit(model, data, {"spots": "poisson(0.6 * mRNA + 1)"}, priors, draws=600, chains=2, seed=1)
    print(posterior)
    print("The data came from k = 20 and tau = 3.")

    figure = plt.figure(figsize=(11, 4.5), layout="constrained")
    left, right = figure.subfigures(1, 2)
    posterior.plot(figure=left)
    posterior.plot_paths(figure=right)
    figure.savefig("fit_a_delay.png")
    print("Saved fit_a_delay.png")
