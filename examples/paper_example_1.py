"""The paper's Example 1: X1 and X2 leave at once when they bind, and X3 appears after a delay."""

import matplotlib.pyplot as plt

import des_chem as dc

model = dc.Model("paper_example_1")
model.add_species(X1=1000, X2=1000, X3=0)
model.add_parameters(c1=0.001, c2=0.001, tau=0.1)
model.add_reaction("X1 + X2 -> X3", rate="c1", delay="tau", name="bind")
model.add_reaction("X3 -> 0", rate="c2", name="decay")

if __name__ == "__main__":
    runs = 10_000
    result = dc.simulate(model, 1, runs=runs, seed=1)

    # The exact values come from the master equation.
    print(f"{runs:,} runs  simulated      exact")
    print(f"E X1(1)     {result.mean('X1', 1):10.2f} {499.9166:10.2f}")
    print(f"Var X1(1)   {result.var('X1', 1):10.2f} {145.883:10.2f}")
    print(f"E X3(1)     {result.mean('X3', 1):10.2f} {473.5029:10.2f}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    result.plot(["X1", "X3"], ax=left)
    result.plot_histogram("X1", ax=right, bins=128)
    figure.savefig("paper_example_1.png")
    print("Saved paper_example_1.png")
