"""The `[problem]` table of a job file: each kind's keys, and how its files become a problem."""

KINDS = {
    "average": "rayrcd.files.kinds.average:AverageKind",
    "ridge": "rayrcd.files.kinds.regression:RidgeKind",
    "logistic": "rayrcd.files.kinds.regression:LogisticKind",
    "allocation": "rayrcd.files.kinds.allocation:AllocationKind",
    "dispatch": "rayrcd.files.kinds.dispatch:DispatchKind",
    "projection": "rayrcd.files.kinds.projection:ProjectionKind",
    "least_squares": "rayrcd.files.kinds.least_squares:LeastSquaresKind",
    "lasso": "rayrcd.files.kinds.lasso:LassoKind",
    "svm": "rayrcd.files.kinds.svm:SVMKind",
    "custom": "rayrcd.files.kinds.custom:CustomKind",
}
