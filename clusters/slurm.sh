#!/usr/bin/env bash
# One run on Slurm. With rayrcd installed on a shared file system, and its environment active:
#     sbatch clusters/slurm.sh run jobs/ridge.toml --out runs/ridge
#     sbatch clusters/slurm.sh resume runs/ridge
#SBATCH --job-name=rayrcd
#SBATCH --nodes=3
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@60
#SBATCH --no-kill
set -euo pipefail

# The token is made for this job, and travels in the environment: never on a command line or a disk.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0

mapfile -t hosts < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((20000 + SLURM_JOB_ID % 10000))
head="${hosts[0]}:$port"

# Slurm ends these steps with the job, so nobody else's Ray on a shared machine is touched.
start() {
  srun --nodes=1 --ntasks=1 --nodelist="$1" --overlap \
    ray start --block --num-cpus="$SLURM_CPUS_PER_TASK" "${@:2}" &
}
await() {
  for _ in $(seq 60); do
    [ "$(ray status --address="$head" --verbose 2>/dev/null | grep -c '^Node: ')" -ge "$1" ] && return
    sleep 3
  done
  echo "Ray did not start on $1 machines." >&2
  exit 1
}
start "${hosts[0]}" --head --port="$port" --include-dashboard=false
await 1
for host in "${hosts[@]:1}"; do start "$host" --address="$head"; done
await "${#hosts[@]}"

# A minute before the time limit Slurm sends SIGTERM here, and the run saves a checkpoint.
exec rayrcd "$@" --address "$head"
