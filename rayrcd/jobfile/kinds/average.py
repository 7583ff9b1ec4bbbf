"""`kind = "average"`."""

from rayrcd.jobfile.kinds.base import Context, FeatureKind
from rayrcd.problems.consensus import Average


class AverageKind(FeatureKind):
    """The mean of each column of numbers, in a table with a row a node."""

    row_a_node = True

    def build(self, context: Context) -> Average:
        table = self.read(context.locate(self.data))
        columns = self.feature_columns(table, lenient=True)
        return Average(table.matrix(columns), nodes=self.nodes(table), columns=columns)
