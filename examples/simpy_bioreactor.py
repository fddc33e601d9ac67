"""An ordinary SimPy process runs a bioreactor: it watches the cells divide, harvests them and feeds them."""

import matplotlib.pyplot as plt
import simpy

import des_chem as dc

model = dc.Model("bioreactor")
model.add_species(cells=20, food=600)
model.add_parameters(growth=0.5)
model.add_reaction(
    "cells + food -> 2 cells", propensity="growth * cells * food / (100 + food)", name="divide"
)
model.add_reaction("cells -> 0", rate=0.02, name="die")


def operator(env, reactor, harvests):
    while True:
        while reactor.state["cells"] < 400:
            yield reactor.fired("divide")
        yield env.timeout(3)  # The harvest takes time to set up, and the cells go on meanwhile.
        harvests.append((env.now, reactor.state["cells"] - 20))
        reactor.state.update(cells=20, food=600)  # The clocks rescale at once.


def logger(env, reactor, log):
    while True:
        log.append((env.now, reactor.state["cells"], reactor.state["food"]))
        yield env.timeout(0.05)


if __name__ == "__main__":
    env = simpy.Environment()
    reactor = dc.Simulation(model, seed=1, env=env)
    harvests, log = [], []
    env.process(operator(env, reactor, harvests))
    env.process(logger(env, reactor, log))
    env.run(until=50)

    for time, harvested in harvests:
        print(f"hour {time:4.1f}: harvested {harvested} cells")

    times, cells, food = zip(*log, strict=True)
    figure, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
    ax.step(times, cells, where="post", label="cells")
    ax.step(times, food, where="post", label="food")
    ax.set(xlabel="hours", ylabel="count")
    figure.legend(loc="outside right upper")
    figure.savefig("simpy_bioreactor.png")
    print("Saved simpy_bioreactor.png")
