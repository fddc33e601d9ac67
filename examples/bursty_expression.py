"""A gene makes proteins in bursts of geometric size. Their count settles to a negative binomial."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import des_chem as dc

model = dc.Model("bursty_expression")
model.add_species(gene=1, protein=0)
model.add_parameters(frequency=2, size=5)
# geometric counts from 1, so this burst is 0, 1, 2, ... with mean `size`.
burst = {"protein": "protein + geometric(1 / (1 + size)) - 1"}
model.add_reaction("gene -> gene", rate="frequency", assign=burst, name="burst")
model.add_reaction("protein -> 0", rate=1, name="decay")

if __name__ == "__main__":
    result = dc.simulate(model, [15], runs=10_000, seed=1)
    cell = dc.simulate(model, np.linspace(0, 15, 1501), seed=1)
    exact = stats.nbinom(result.parameters["frequency"], 1 / (1 + result.parameters["size"]))

    print(f"mean     {result.mean('protein', 15):5.2f}, exact {exact.mean():.0f}")
    print(f"variance {result.var('protein', 15):5.2f}, exact {exact.var():.0f}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    cell.plot("protein", ax=left)
    counts = np.arange(46)
    shares = (result["protein"] == counts).mean(axis=0)
    right.bar(counts, shares, width=1, alpha=0.5, label="10,000 cells")
    right.plot(counts, exact.pmf(counts), "k.", label="negative binomial")
    right.plot(counts, stats.poisson.pmf(counts, exact.mean()), "C1--", label="without bursts: Poisson")
    right.set(xlabel="protein at t = 15", ylabel="share of cells")
    right.legend()
    figure.savefig("bursty_expression.png")
    print("Saved bursty_expression.png")
