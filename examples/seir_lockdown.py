"""An epidemic with gamma-distributed latent and infectious periods, and one lockdown of 40 days."""

import matplotlib.pyplot as plt

import des_chem as dc

model = dc.Model("seir_lockdown")
model.add_species(S="N - 10", E=0, I=10, R=0)
model.add_parameters(N=5000, beta=0.4, contact=1, lockdown_contact=0.3, lockdowns=0)
model.add_reaction("S + I -> E + I", rate="contact * beta / N", name="infect")
# Each person has a clock of their own, which starts as they enter the compartment.
model.add_reaction("E -> I", lifetime=dc.Gamma(4, mean=4), name="become infectious")
model.add_reaction("I -> R", lifetime=dc.Gamma(3, mean=6), name="recover")
model.add_trigger("I >= 150 && lockdowns == 0", {"contact": "lockdown_contact", "lockdowns": 1}, name="lock")
model.add_trigger("lockdowns == 1", {"contact": 0.7}, delay=40, name="reopen with care")

if __name__ == "__main__":
    result = dc.simulate(model, range(241), runs=200, seed=1)
    unchecked = dc.simulate(model, range(241), runs=200, seed=1, parameters={"lockdowns": 2})

    figure, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
    for label, outcome in (("no lockdown", unchecked), ("lockdown", result)):
        peak, total = outcome["I"].max(axis=1).mean(), outcome.mean("R", 240)
        print(f"{label}: {peak:.0f} infectious at the peak, {total:.0f} infected in all")
        outcome.plot("I", ax=ax, label=label)
    ax.set(xlabel="days", ylabel="infectious people")
    figure.savefig("seir_lockdown.png")
    print("Saved seir_lockdown.png")
