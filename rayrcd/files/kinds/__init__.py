"""The `[problem]` table of a job file: each kind's keys, and how its files become a problem."""

KINDS = {
    "average": "rayrcd.files.kinds.average:AverageKind",
    "ridge": "rayrcd.files.kinds.regression:RidgeKind",
    "logistic": "rayrcd.files.kinds.regression:LogisticKind",
    "allocation": "rayrcd.files.kinds.allocation:AllocationKind",
    "dispatch": "rayrcd.files.kinds.dispatch:DispatchKind",
    "projection": "rayrcd.files.kinds.projection:ProjectionKind",
    "least_squares": "rayrcd.files.kinds.coupled:LeastSquaresKind",
    "lasso": "rayrcd.files.kinds.coupled:LassoKind",
    "svm": "rayrcd.files.kinds.coupled:SVMKind",
    "custom": "rayrcd.files.kinds.custom:CustomKind",
}
