"""The problems in which nodes own columns: least squares, the lasso and the SVM."""
