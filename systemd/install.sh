#!/bin/sh
# Installs myokin from this checkout as a service on Raspberry Pi OS (64-bit). Run it again to upgrade.
# The rig file, the protocol and the sessions are never replaced.
set -eu

usage="usage: sudo $0 [--lan] [--hotspot NAME] [--dry-run]"
here=$(cd "$(dirname "$0")" && pwd)
host='' hotspot='' dry=''
while [ $# -gt 0 ]; do
    case $1 in
        --lan) host=0.0.0.0 ;;
        --hotspot) hotspot=${2:?$usage}; host=0.0.0.0; shift ;;
        --dry-run) dry=yes ;;
        *) echo "$usage" >&2; exit 2 ;;
    esac
    shift
done
[ -n "$dry" ] || [ "$(id -u)" = 0 ] || { echo "This needs root. $usage" >&2; exit 1; }

run() {
    if [ -n "$dry" ]; then echo "$*"; else "$@"; fi
}

run apt-get update
run apt-get install -y python3-venv python3-dev build-essential cmake
id myokin >/dev/null 2>&1 || run useradd --system --home-dir /var/lib/myokin --shell /usr/sbin/nologin --groups dialout myokin
run python3 -m venv /opt/myokin
run /opt/myokin/bin/pip install --upgrade "$here/..[formats]"
run ln -sf /opt/myokin/bin/myokin /usr/local/bin/myokin

run install -d /etc/myokin
run install -d -o myokin -g myokin -m 750 /var/lib/myokin /var/lib/myokin/sessions
[ -e /etc/myokin/rig.toml ] || run /opt/myokin/bin/myokin init /etc/myokin/rig.toml
[ -e /etc/myokin/protocol.toml ] || run install -m 644 "$here/../examples/protocol.toml" /etc/myokin/protocol.toml
[ -z "$host" ] || run sh -c "echo MYOKIN_HOST=$host > /etc/myokin/environment"
run install -m 644 "$here/70-myokin.rules" /etc/udev/rules.d/
run install -m 644 "$here/myokin.service" /etc/systemd/system/
run udevadm control --reload
run udevadm trigger --subsystem-match=tty
run systemctl daemon-reload
run systemctl enable myokin
run systemctl restart myokin

shown=${host:-127.0.0.1}
if [ -n "$hotspot" ]; then
    password=$(tr -dc 'a-km-np-z2-9' </dev/urandom | head -c 14)
    shown=10.42.0.1
    run nmcli connection delete myokin-hotspot 2>/dev/null || true
    run nmcli connection add type wifi ifname wlan0 con-name myokin-hotspot ssid "$hotspot" autoconnect yes \
        connection.autoconnect-priority 100 wifi.mode ap wifi.band bg ipv4.method shared ipv4.addresses "$shown/24" \
        wifi-sec.key-mgmt wpa-psk wifi-sec.proto rsn wifi-sec.psk "$password"
    # It is not brought up now, which would cut off a login over Wi-Fi before the address is shown.
    echo "After a reboot, join the Wi-Fi network \"$hotspot\" with the password $password"
fi
run runuser -u myokin -- /opt/myokin/bin/myokin serve /etc/myokin/rig.toml --data /var/lib/myokin/sessions --host "$shown" --print-address
