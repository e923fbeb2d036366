#!/usr/bin/env bash
# A real `ray up` and `ray submit` with the shipped launcher config, in private network, process and mount namespaces.
# Needs root, sshd, rsync and `make setup`. Leaving the namespaces ends everything that was started in them.
set -euo pipefail
root=$(cd "$(dirname "$0")/../../.." && pwd)

if [ $# -eq 0 ]; then
    scratch=$(mktemp -d -p /var/tmp)
    trap 'rm -rf "$scratch"' EXIT
    unshare --net --pid --mount --fork --mount-proc "$0" "$scratch"
    exit
fi

cd "$1"
mkdir head laptop wheel
ip link set lo up
mount -t tmpfs none /tmp
mount -t tmpfs none /run && mkdir /run/sshd
sed "s|^\(root:[^:]*:0:0:[^:]*\):[^:]*:.*|\1:$PWD/head:/bin/bash|" /etc/passwd > passwd && mount --bind passwd /etc/passwd
ssh-keygen -q -t ed25519 -N "" -f key && ssh-keygen -q -t ed25519 -N "" -f host
/usr/sbin/sshd -f /dev/null -h "$PWD/host" -o ListenAddress=127.0.0.1 -o StrictModes=no -o "AuthorizedKeysFile=$PWD/key.pub"

# There is no package index in here, so the head's environment borrows the checkout's dependencies.
"$root/.venv/bin/python" -m venv --without-pip head/edgetwin/venv
echo "$root"/.venv/lib/python*/site-packages > "$(echo head/edgetwin/venv/lib/python*/site-packages)/borrowed.pth"
for tool in pip ray; do
    sed "1s|.*|#!$PWD/head/edgetwin/venv/bin/python|" "$root/.venv/bin/$tool" > "head/edgetwin/venv/bin/$tool"
    chmod +x "head/edgetwin/venv/bin/$tool"
done
(cd "$root" && .venv/bin/python -m hatchling build -t wheel -d "$1/wheel") && cp "$root/constraints.txt" wheel/

export HOME=$PWD/laptop PATH=$root/.venv/bin:$PATH RAY_USAGE_STATS_ENABLED=0
sed "s|HEAD_ADDRESS|127.0.0.1|; s|USER$|root|; s|KEY_FILE|$PWD/key|" \
    "$root/pipeline/cluster/launcher/cluster.yaml" > cluster.yaml
ray up --yes cluster.yaml
ray submit cluster.yaml "$root/pipeline/cluster/launcher/submit_edgetwin.py" -- train --set train.epochs=500 --out first
ray rsync-down cluster.yaml '~/edgetwin/first' .
ls first/summary.json first/policy/weights.safetensors
