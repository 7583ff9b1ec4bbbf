"""How actors carry out updates together: the worker contract, and a file for each pattern of messages."""
