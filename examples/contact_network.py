"""An epidemic on a network of 300 people, and the effect of vaccinating at random or the best connected."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import des_chem as dc

person = dc.Model("person")
person.add_species(S="1 - I - V", I=0, R=0, V=0)
person.add_reaction("I -> R", lifetime=dc.Gamma(4, mean=6), name="recover")

contact = dc.Model("contact")
contact.add_parameters(beta=0.1)
contact.add_reaction("source.I + target.S -> source.I + target.I", rate="beta", name="infect")

graph = nx.barabasi_albert_graph(300, 2, seed=1)
for index_case in range(295, 300):
    graph.nodes[index_case]["I"] = 1

model = dc.Model("contact_network")
model.include_graph(graph, node=person, edge=contact)

if __name__ == "__main__":
    plans = {
        "no vaccine": [],
        "15 at random": np.random.default_rng(1).choice(295, 15, replace=False),
        "the 15 best connected": sorted(graph, key=graph.degree)[-15:],
    }
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    sizes = {}
    for label, vaccinated in plans.items():
        initial = {f"node.{node}.V": 1 for node in vaccinated}
        result = dc.simulate(model, range(61), runs=40, seed=1, initial=initial)
        sizes[label] = result["R"][:, -1]
        print(f"{label}: {sizes[label].mean():.0f} infected in all")
        result.plot("I", ax=left, label=label)
        right.hist(sizes[label], bins=range(0, 301, 10), alpha=0.6)
    left.set(xlabel="days", ylabel="infectious people")
    right.set(xlabel="infected in all", ylabel="runs")
    figure.savefig("contact_network.png")
    print("Saved contact_network.png")
