"""A primal-dual interior-point method whose linear algebra is sums over a tree."""
