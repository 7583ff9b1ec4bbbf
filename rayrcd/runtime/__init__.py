"""Shards, actors, the scheduler, transports and recovery. The only folder that imports Ray."""
