"""A scenario as a script: a function as a curve, and a networkx graph as the topology."""

import math

import networkx as nx

import mtrisim


def drift(age: int) -> float:
    """The error of predicting an AR(1) signal of unit variance."""
    return 1 - 0.9 ** (2 * age)


sensors = [f"sensor-{number}" for number in range(1, 6)]
chain = nx.DiGraph()
nx.add_path(chain, [*sensors, "receiver"], loss="p")

scenario = mtrisim.Scenario(
    slots=100,
    discount=0.95,
    max_age=25,
    channels=6,
    replications=5,
    sweep={"p": [0, 0.05, 0.1, 0.2]},
    network={"graph": chain},
    sources=[
        {"name": name, "tasks": [{"error": drift, "weight": math.sqrt(number)}]}
        for number, name in enumerate(sensors, 1)
    ],
    policies=["mgf", "whittle", "maf"],
)

if __name__ == "__main__":
    print(mtrisim.run(scenario))
