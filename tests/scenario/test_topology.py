import networkx as nx
import pytest
from helpers import system

import mtrisim

EDGES = [("cam", "receiver", 0.5), ("cam", "relay", 0.1), ("relay", "receiver", 0.2)]
LINKS = [{"from": start, "to": end, "loss": loss} for start, end, loss in EDGES]


def route(network, channels=2, **source):
    built = system(
        channels=channels,
        network=network,
        sources=[{"name": "cam", "tasks": [{"error": 1}]} | source],
    )
    return [built.links[hop].end for hop in built.tasks[0].route], built.delivery[0]


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph])
def test_the_most_reliable_path_from_a_list_a_graph_or_a_file(kind):
    graph = kind()
    graph.add_weighted_edges_from(EDGES, "loss")
    nx.write_graphml(graph, "g.graphml")
    for network in ({"links": LINKS}, {"graph": graph}, {"graph": "g.graphml"}):
        assert route(network) == (["relay", "receiver"], pytest.approx(0.72))


def test_a_given_route_is_kept():
    assert route({"links": LINKS}, route=["cam", "receiver"]) == (["receiver"], 0.5)


@pytest.mark.parametrize(
    ("network", "keys", "message"),
    [
        ({"links": LINKS[2:]}, {}, "source 'cam' has no path to 'receiver'"),
        ({"links": LINKS[1:2]}, {}, "no link leads to 'receiver'"),
        (
            {"links": LINKS},
            {"route": ["rely"]},
            "no link leads from 'cam' to 'rely'. Did you mean 'relay'",
        ),
        (
            {"links": LINKS},
            {"channels": {"a": 1, "b": 1}},
            r"links\[0\].pool: this key is required",
        ),
        (
            {"links": [LINKS[0] | {"pool": "uplnk"}]},
            {"channels": {"uplink": 1}},
            "unknown pool 'uplnk'",
        ),
        ({"links": LINKS * 2}, {}, "a second link"),
        ({"graph": __file__}, {}, "not valid GraphML"),
    ],
)
def test_bad_networks_are_named(network, keys, message):
    with pytest.raises(mtrisim.InputError, match=message):
        route(network, **keys)
