#!/usr/bin/env bash
# Runs a node as a 64-bit Pi would, under qemu, as the leader of a live fleet on loopback.
# Needs Debian 12 with qemu-user-static and mosquitto, and `make install`. Needs no root.
#
#     deploy/try-aarch64.sh [EMPTY_FOLDER]
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
PATH=$checkout/.venv/bin:$PATH:/usr/sbin
mkdir -p "${1:-.}"
cd "${1:-$(mktemp -d)}"
started=()
trap 'kill "${started[@]}" 2>/dev/null; wait' EXIT

echo "fetching Python for arm64"
mkdir -p apt/lists/partial apt/archives/partial arm64
: >apt/status
apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64 -o "APT::Sandbox::User=$(id -un)"
    -o "Dir::State=$PWD/apt" -o "Dir::State::status=$PWD/apt/status" -o "Dir::Cache=$PWD/apt"
    -o "Dir::Cache::archives=$PWD/apt/archives" -o Debug::NoLocking=1)
"${apt[@]}" update
"${apt[@]}" install --yes --download-only --no-install-recommends python3.11 >/dev/null
for package in apt/archives/*.deb; do dpkg -x "$package" arm64; done
pip install --quiet --target site --python-version 3.11 --only-binary :all: \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
    --requirement "$checkout/deploy/requirements-node.txt"
cp -r "$checkout/node" "$checkout/broker" site/
arm_python=(env PYTHONPATH=site qemu-aarch64-static -L arm64 arm64/usr/bin/python3.11)
"${arm_python[@]}" -c 'import platform; print("the leader runs on", platform.machine())'

# In this room node 4 has the most neighbours and the most energy, so it leads.
port=$(python -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
peco provision "$checkout/examples/room.toml" --set realtime.period_s=3 \
    --broker "mqtts://127.0.0.1:$port" --out fleet >/dev/null
echo "user $(id -un)" >>fleet/broker/mosquitto.conf
(cd fleet/broker && exec mosquitto -c mosquitto.conf) >mosquitto.log 2>&1 &
started+=($!)
"${arm_python[@]}" -m node --config fleet/nodes/node-004/node.toml 2>leader.log &
started+=($!)
for _ in $(seq 240); do grep -q '"connected"' leader.log && break; sleep 0.5; done
peco observe fleet --emulate 0-3,5 --periods 3 --out run --quiet

if grep -Eq '^3,4,[a-z]+,1,' run/states.csv &&
    grep '"decided"' leader.log | tail -1 | grep -F '"members":[0,1,2,3,4,5]'; then
    echo "the aarch64 node led the fleet; the logs are in $PWD"
else
    echo "the aarch64 node did not lead; see $PWD/leader.log" >&2
    exit 1
fi
