"""The coupled form, in which nodes own columns, and a certificate for each problem in it."""
