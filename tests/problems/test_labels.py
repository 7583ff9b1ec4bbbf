"""Pandas objects are matched by label: any order gives the twin's answer, and disagreement is refused."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import rayrcd
from rayrcd import Allocation, Average, Ball, Box, Consensus, InputError, Projection, Quadratic, Slab
from rayrcd.network.graph import Network
from rayrcd.numerics.labels import aligned, with_columns

NAMES = ["gas", "coal", "hydro"]
PLANTS = pd.DataFrame(
    {"c2": [0.01, 0.02, 0.05], "c1": [10.0, 11.0, 12.0], "cap": [300.0, 100.0, 20.0], "name": NAMES}, NAMES
)
CAPPED = {"gas": 610 / 3, "coal": 230 / 3, "hydro": 20.0}
FREE = {"gas": 3450 / 17, "coal": 1300 / 17, "hydro": 350 / 17}
"""Both by equal marginal costs, for a total of 300."""
TURNED = ["hydro", "gas", "coal"]
OTHER = {"hydro": "wind"}


def solve(problem, graph=None, **keys):
    return rayrcd.solve(problem, graph, engine="inline", tol=1e-12, **keys)


def shares(problem, graph=None):
    result = solve(problem, graph)
    return pytest.approx(dict(zip(result.nodes, result.x, strict=True)), abs=1e-2)


def costs(frame=PLANTS):
    return Quadratic(frame.c2, frame.c1)


def plain_costs():
    return Quadratic(PLANTS.c2.to_numpy(), PLANTS.c1.to_numpy())


@pytest.mark.parametrize("graph", [None, nx.path_graph(TURNED)], ids=["complete", "named"])
@pytest.mark.parametrize("nodes", [PLANTS.index, NAMES, ["coal", "hydro", "gas"], PLANTS.name[TURNED]])
def test_costs_and_bounds_are_matched_to_nodes(nodes, graph):
    family = Quadratic(PLANTS.c2, PLANTS.c1[::-1])
    assert shares(Allocation(family, 300, nodes=nodes, lower=0, upper=PLANTS.cap[TURNED]), graph) == CAPPED


def test_an_index_is_matched_to_the_graph():
    graph = nx.path_graph(TURNED)
    assert shares(Allocation(costs(), 300), graph) == FREE
    assert shares(Allocation(costs(), 300, upper=PLANTS.cap[::-1]), graph) == CAPPED
    assert shares(Allocation(costs(), 300, upper={"hydro": 20}), graph) == CAPPED
    buses = PLANTS.set_axis([30, 10, 20])
    assert shares(Allocation(costs(buses), 300), nx.path_graph([10, 20, 30])) == dict(
        zip(buses.index, FREE.values(), strict=True)
    )


def test_bounds_alone_are_matched_to_the_graph_aloud(caplog):
    problem = Allocation(plain_costs(), 300, upper=PLANTS.cap[TURNED])
    assert shares(problem, nx.path_graph(NAMES)) == CAPPED
    assert "in the graph's order" in caplog.text


def test_weights_are_matched():
    weights = pd.Series([1.0, 2.0, 4.0], NAMES)
    twin = solve(Allocation(plain_costs(), 300, weights=weights.to_numpy()))
    assert np.array_equal(solve(Allocation(costs(), 300, weights=weights[TURNED])).x, twin.x)


@pytest.mark.parametrize("index", [[0, 1, 2], [2, 0, 1], [1, 2, 7], [0, 0, 1], NAMES, ["a", "a", "b"]])
@pytest.mark.parametrize("graph", [None, "ring", nx.path_graph(3)], ids=["complete", "ring", "numbered"])
def test_columns_of_one_frame_keep_their_order_where_nodes_have_no_names(index, graph):
    frame = PLANTS.set_axis(index)
    result = solve(Allocation(costs(frame), 300, upper=frame.cap), graph)
    assert list(result.nodes) == [0, 1, 2]
    assert result.x == pytest.approx([*CAPPED.values()], abs=1e-2)


@pytest.mark.parametrize("index", [NAMES, [0, 1, 2]])
@pytest.mark.parametrize("nodes", [[0, 2, 1], ["0", "1", "2"], [1, 2, 3]])
def test_a_graph_that_is_only_numbered_takes_the_rows_in_its_own_order(nodes, index):
    result = solve(Allocation(costs(PLANTS.set_axis(index)), 300), nx.path_graph(nodes))
    assert result.x == pytest.approx([*FREE.values()], abs=1e-2)


@pytest.mark.parametrize("index", [[0, 1, 2], [2, 0, 1], [1, 2, 7], [0, 0, 1]])
def test_row_numbers_go_by_position_against_names(index, caplog):
    frame = PLANTS.set_axis(index)
    assert shares(Allocation(costs(frame), 300, upper=frame.cap), nx.path_graph(NAMES)) == CAPPED
    for family in (costs(frame), plain_costs()):
        for nodes in (frame.name, NAMES):
            problem = Allocation(family, 300, upper=frame.cap, nodes=nodes)
            assert shares(problem, nx.path_graph(TURNED)) == CAPPED
    assert not caplog.text


def test_a_column_of_numbers_names_the_rows_whatever_their_index():
    frame = PLANTS.assign(bus=[1, 2, 0]).set_axis([2, 0, 1])
    for nodes in (frame.bus, list(frame.bus)):
        problem = Allocation(costs(frame), 300, upper=frame.cap, nodes=nodes)
        assert shares(problem) == dict(zip([1, 2, 0], CAPPED.values(), strict=True))


def test_numbers_that_may_be_names_are_never_passed_over_silently(caplog):
    values = pd.Series([5.0, 6.0, 7.0], [2, 0, 1])
    assert list(aligned("y", values, [0, 1, 2], "the nodes")) == [5, 6, 7]
    assert "taken by position" in caplog.text
    caplog.clear()
    assert list(aligned("y", values.rename_axis("bus"), [0, 1, 2], "the nodes")) == [6, 7, 5]
    assert not caplog.text
    assert list(aligned("y", values, pd.RangeIndex(3), "X")) == [6, 7, 5]
    assert "put in order by its index" in caplog.text
    for given, wanted in ((pd.RangeIndex(3), values.index), ([1, 2, 3], pd.RangeIndex(3))):
        caplog.clear()
        assert list(aligned("y", values.set_axis(given), wanted, "X")) == [5, 6, 7]
        assert "taken by position" in caplog.text


@pytest.mark.parametrize(
    ("given", "wanted", "message"),
    [
        (["a", "b", "x"], ["a", "b", "c"], "it has 'x', and it lacks 'c'"),
        (["x", "y", "z"], ["a", "b", "c"], "it has 'x', 'y', 'z'"),
        (["a", "b"], ["a", "b", "c"], "it lacks 'c'"),
        (["a"], ["a", "b", "c"], "it lacks 'b', 'c'"),
        (["a", "b", "a"], ["a", "a", "b"], "come twice"),
        ([1, 2, 5], [1, 2, 7], "it has '5'"),
        ([4, 5, 6], [1, 2, 7], "it has '4'"),
    ],
)
def test_labels_that_disagree_are_refused(given, wanted, message):
    with pytest.raises(InputError, match=message):
        aligned("y", pd.Series(1.0, given), pd.Index(wanted), "those of X")


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: Quadratic(PLANTS.c2, PLANTS.c1.rename(OTHER)),
        lambda: Allocation(costs(), upper=PLANTS.cap.rename(OTHER)),
        lambda: Allocation(costs(), weights=PLANTS.cap.rename(OTHER)),
        lambda: Allocation(plain_costs(), lower=PLANTS.c1, upper=PLANTS.cap.rename(OTHER)),
        lambda: Allocation(plain_costs(), l1=PLANTS.cap.rename(OTHER), nodes=NAMES),
        lambda: Allocation(costs(), nodes=["coal", "gas", "wind"]),
        lambda: Allocation(costs(), pd.Series({"day": 1, "dusk": 2}), columns=["day", "night"]),
        lambda: solve(Allocation(costs()), nx.path_graph(["gas", "coal", "wind"])),
        lambda: solve(Average(PLANTS.c1), nx.path_graph("abc")),
        lambda: Average({"a": PLANTS.c1, "b": PLANTS.c1.rename(OTHER)}),
        lambda: Projection(PLANTS.c1, [Box(upper=PLANTS.cap.rename(OTHER))]),
    ],
)
def test_problems_refuse_labels_that_disagree(attempt):
    with pytest.raises(InputError, match="disagree"):
        attempt()


def test_totals_and_bounds_are_matched_to_columns():
    c1 = pd.DataFrame({"day": PLANTS.c1, "night": PLANTS.c1[::-1].to_numpy()})
    upper = pd.DataFrame({"day": PLANTS.cap, "night": [40.0, 90.0, 80.0]})
    total = pd.Series({"night": 150.0, "day": 300.0})
    twin = solve(
        Allocation(Quadratic(PLANTS.c2.to_numpy(), c1.to_numpy()), [300, 150], upper=upper.to_numpy())
    )
    rows = {name: upper.loc[name][::-1] for name in TURNED}
    for bounds in (upper.iloc[::-1, ::-1], rows):
        for columns in (None, ["night", "day"]):
            result = solve(Allocation(Quadratic(PLANTS.c2, c1), total, upper=bounds, columns=columns))
            assert result.columns == (columns or ["day", "night"])
            found = pd.DataFrame(result.x, columns=result.columns)[["day", "night"]]
            assert found.to_numpy() == pytest.approx(twin.x, abs=1e-2)


def test_columns_order_or_rename_a_frame():
    frame = pd.DataFrame({"a": [1.0, 3.0], "b": [10.0, 30.0]})
    for columns, x in ((None, [2, 20]), (["b", "a"], [20, 2]), (["a", "z"], [2, 20])):
        result = solve(Average(frame, columns=columns))
        assert (result.columns, result.x) == (columns or ["a", "b"], pytest.approx(x))
    assert solve(Average([frame.loc[0], frame.loc[1][::-1]])).x == pytest.approx([2, 20])
    assert with_columns("X", frame, ["b", "a"])[0].equals(frame[["b", "a"]])
    with pytest.raises(InputError, match="disagree"):
        with_columns("X", frame, ["b", "z"])


def test_each_node_of_an_average_starts_from_its_own_value():
    graph = nx.path_graph(TURNED)
    found, twin = (
        rayrcd.solve(Average(values), graph, engine="inline", tol=0, max_updates=1)
        for values in (PLANTS.cap, PLANTS.cap.to_dict())
    )
    assert np.array_equal(found.by_node, twin.by_node)


def test_sets_are_matched_to_the_point_and_to_the_nodes():
    point = pd.Series({"u": 5.0, "v": 5.0, "w": 0.0})
    sets = {
        "a": Box(upper=pd.Series({"w": 9.0, "v": 2.0, "u": 9.0})),
        "b": Slab(pd.Series({"v": 0.0, "w": 0.0, "u": 1.0}), upper=1.0),
        "c": Ball(pd.Series({"w": 0.0, "u": 1.0, "v": 2.0}), 0.5),
    }
    result = solve(Projection(point, pd.Series(sets)), nx.path_graph("cab"))
    assert (result.columns, result.x) == (["u", "v", "w"], pytest.approx([1, 2, 0], abs=1e-4))
    limits = pd.Series({"hydro": Box(upper=-300.0), "gas": None, "coal": None})
    assert solve(Consensus(costs(), sets=limits), nx.path_graph(TURNED)).x == pytest.approx([-300], abs=1e-3)


def test_compute_times_are_matched_to_the_graph():
    network = Network.from_networkx(nx.path_graph(TURNED))
    assert rayrcd.Timing(compute_time=PLANTS.c1).on(network).compute.tolist() == [12, 10, 11]
    with pytest.raises(InputError, match="not in the graph: 'wind'"):
        rayrcd.Timing(compute_time=PLANTS.c1.rename(OTHER)).on(network)
    with pytest.raises(InputError, match="'gas' more than once"):
        rayrcd.Timing(compute_time=PLANTS.c1.rename({"coal": "gas"}))


@pytest.mark.parametrize(
    ("names", "warned"),
    [
        (["Paris", "paris", "Lyon"], True),
        (["St. Louis", "St Louis", "Lyon"], True),
        (["St.Louis", "st louis", "Lyon"], True),
        (["site 1", "site 1.", "Lyon"], True),
        (["1.5", "15", "10.0.1.11", "10.0.11.1"], False),
    ],
)
def test_names_that_differ_by_case_or_a_full_stop_get_one_warning(names, warned, caplog):
    for graph in (None, nx.path_graph(names)):
        caplog.clear()
        solve(Average(dict.fromkeys(names, 1.0)), graph)
        assert caplog.text.count(f"{names[0]!r}, {names[1]!r}") == warned
