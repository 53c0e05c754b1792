# Shared by the installers. PECO_ROOT installs under a folder, such as a mounted image,
# and then leaves users and services alone.
root=${PECO_ROOT:-}
changed=

fail() { echo "${0##*/}: $*" >&2; exit 2; }

[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run this as root"

# put MODE OWNER SOURCE TARGET: copies only what differs, to spare the card and a restart.
put() {
    if ! cmp -s "$3" "$root$4"; then
        mkdir -p "$root${4%/*}"
        install -m "$1" "$3" "$root$4"
        changed=yes
    fi
    chmod "$1" "$root$4"
    [ -n "$root" ] || chown "$2" "$4"
}

# finish SERVICE
finish() {
    if [ -z "$root" ]; then
        systemctl daemon-reload
        systemctl enable --quiet "$1"
        if [ -n "$changed" ]; then systemctl restart "$1"; else systemctl start "$1"; fi
    fi
    if [ -n "$changed" ]; then echo "$1: changed"; else echo "$1: up to date"; fi
}
