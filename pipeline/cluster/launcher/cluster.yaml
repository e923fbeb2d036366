# A Ray cluster on machines that you can reach by SSH. docs/how-to/clusters.md has the commands.
# Fill in the addresses, the user and the key.
# The launcher copies ./wheel, with edgetwin's wheel and constraints, to every machine.
cluster_name: edgetwin

provider:
  type: local
  head_ip: HEAD_ADDRESS
  worker_ips: []

auth:
  ssh_user: USER
  # The launcher copies this key to the head, which needs it to start the workers. Make one for the cluster alone.
  ssh_private_key: KEY_FILE

file_mounts:
  ~/edgetwin/wheel: ./wheel

setup_commands:
  - test -d ~/edgetwin/venv || python3 -m venv ~/edgetwin/venv
  - ~/edgetwin/venv/bin/pip install --quiet --constraint ~/edgetwin/wheel/constraints.txt ~/edgetwin/wheel/*.whl
  # pip would keep an older wheel of the same version.
  - ~/edgetwin/venv/bin/pip install --quiet --force-reinstall --no-deps ~/edgetwin/wheel/*.whl
  # The launcher runs `ray` and `python` in an interactive shell, so they must be on that shell's path.
  - grep -qs edgetwin/venv ~/.bashrc || echo 'export PATH=~/edgetwin/venv/bin:$PATH RAY_USAGE_STATS_ENABLED=0' >> ~/.bashrc

# Ray's default start commands begin with `ray stop`, which ends every Ray process on the machine, whoever owns it.
head_start_ray_commands:
  - ray start --head --port=6379 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray start --address=$RAY_HEAD_IP:6379
