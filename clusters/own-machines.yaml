# Ray on machines that you reach by SSH. Each needs Python 3.11, with venv, as `python3.11`.
# Fill in the addresses and the user, then, from the root of a checkout:  ray up clusters/own-machines.yaml

cluster_name: rayrcd
auth_mode: token

provider:
  type: local
  head_ip: HEAD_ADDRESS
  worker_ips: [WORKER_ADDRESS_1, WORKER_ADDRESS_2]

auth:
  ssh_user: YOUR_USER

file_mounts:
  ~/rayrcd: .
rsync_exclude: [.git, .venv, runs, __pycache__]

setup_commands:
  - python3.11 -m venv ~/rayrcd-env && ~/rayrcd-env/bin/pip install ~/rayrcd
  - grep -q rayrcd-env ~/.profile || echo 'export PATH="$HOME/rayrcd-env/bin:$PATH"' >> ~/.profile

# The dashboard listens on loopback. `ray dashboard` tunnels to it over SSH.
head_start_ray_commands:
  - ray stop
  - >-
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379
