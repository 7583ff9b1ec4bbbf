"""All that imports Ray: the cluster, the actors and the transports between them."""
