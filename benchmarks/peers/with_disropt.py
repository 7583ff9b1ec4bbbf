"""DISROPT's consensus on a 4 × 4 grid with d = 50, one MPI rank a node."""

import json
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import Consensus
from disropt.utils.graph_constructor import metropolis_hastings
from mpi4py import MPI

ROUNDS = 1000

line = np.eye(4, k=1) + np.eye(4, k=-1)
adjacency, rank = np.kron(line, np.eye(4)) + np.kron(np.eye(4), line), MPI.COMM_WORLD.Get_rank()
neighbours = np.flatnonzero(adjacency[rank]).tolist()
agent = Agent(neighbours, neighbours, in_weights=metropolis_hastings(adjacency)[rank].tolist())
method = Consensus(agent, np.random.default_rng(rank).normal(size=(50, 1)))
method.run(iterations=10)
MPI.COMM_WORLD.Barrier()
began = time.perf_counter()
method.run(iterations=ROUNDS)
MPI.COMM_WORLD.Barrier()
if rank == 0:
    print(json.dumps({"rate": ROUNDS * adjacency.sum() / 2 / (time.perf_counter() - began)}))
