"""Job files, and how each kind of problem is built from one."""
