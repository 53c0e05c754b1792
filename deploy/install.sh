#!/bin/sh
# Installs or updates one node as a service. Running it again changes nothing.
#
#     sudo deploy/install.sh BUNDLE WHEEL
set -eu
here=$(dirname "$0")
. "$here/common.sh"
[ $# = 2 ] || fail "usage: install.sh BUNDLE WHEEL"
bundle=$1 wheel=$2 venv=$root/opt/peco/venv
[ -f "$bundle/node.toml" ] || fail "$bundle is not a node's bundle: it has no node.toml"
[ -f "$wheel" ] || fail "there is no wheel $wheel; build one with: make wheel"
umask 022

version=$(cat "$wheel" "$here/requirements-node.txt" | sha256sum)
if [ "$version" != "$(cat "$venv/installed" 2>/dev/null)" ]; then
    [ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet --requirement "$here/requirements-node.txt"
    "$venv/bin/pip" install --quiet --no-deps --force-reinstall "$wheel"
    echo "$version" >"$venv/installed"
    changed=yes
fi
"$venv/bin/peco-node" --config "$bundle/node.toml" --check

if [ -z "$root" ]; then
    id peco >/dev/null 2>&1 || useradd --system --user-group --no-create-home --shell /usr/sbin/nologin peco
    for group in gpio i2c; do
        if getent group $group >/dev/null; then usermod --append --groups $group peco; fi
    done
fi
for file in node.toml password ca.crt; do
    put 0600 peco:peco "$bundle/$file" "/etc/peco/$file"
done
put 0755 root:root "$here/gpio-switch" /opt/peco/gpio-switch
put 0644 root:root "$here/peco-node.service" /etc/systemd/system/peco-node.service
finish peco-node
