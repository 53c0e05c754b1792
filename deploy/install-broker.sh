#!/bin/sh
# Gives Debian's Mosquitto a fleet's TLS listener, passwords and access rules.
# Running it again changes nothing.
#
#     sudo deploy/install-broker.sh FLEET/broker
set -eu
. "$(dirname "$0")/common.sh"
[ $# = 1 ] && [ -f "$1/mosquitto.conf" ] || fail "usage: install-broker.sh FLEET/broker"
[ -n "$root" ] || id mosquitto >/dev/null 2>&1 || fail "install the package mosquitto first"
umask 022

for file in ca.crt server.crt server.key passwords acl; do
    put 0600 mosquitto:mosquitto "$1/$file" "/etc/mosquitto/peco/$file"
done
configuration=$(mktemp)
trap 'rm -f "$configuration"' EXIT
sed -e 1d -e 's| \./| /etc/mosquitto/peco/|' "$1/mosquitto.conf" >"$configuration"
put 0644 root:root "$configuration" /etc/mosquitto/conf.d/peco.conf
finish mosquitto
