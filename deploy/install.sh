#!/bin/bash
# Installs or upgrades sdcam on Raspberry Pi OS (Bookworm or Trixie) or Debian.
set -euo pipefail
umask 022

usage() {
    cat <<'END'
usage: sudo deploy/install.sh [--host] [--no-apt] [--prefix DIR]

Installs sdcam and its service. Run it again to upgrade: your settings, keys and
recordings are kept, and a running service is restarted.

  --host        set up the machine that receives, which needs no picamera2
  --no-apt      leave apt alone; its packages must be there already
  --prefix DIR  put every file under DIR, and leave users and services alone
END
}

PYTHON=/usr/bin/python3
APT_MODULES=/usr/lib/python3/dist-packages
# picamera2 is built against apt's numpy, so nothing at all comes from PyPI.
PACKAGES=(
    gcc libc6-dev python3-astropy python3-cffi python3-dev python3-ephem python3-numpy
    python3-opencv python3-pip python3-setuptools python3-tifffile python3-tqdm python3-venv
    python3-wheel python3-zmq
)
SOURCES=(LICENSE README.md pyproject.toml setup.py csrc sdcam)
declare -A SETTINGS=([camera]=sdcam.toml [host]=host.env [nights]=nights.env)

fail() {
    echo "install.sh: error: $*" >&2
    exit 1
}

read_arguments() {
    role=camera use_apt=true prefix=
    while [ $# -gt 0 ]; do
        case $1 in
        --host) role=host ;;
        --no-apt) use_apt=false ;;
        --prefix)
            [ -n "${2:-}" ] || fail "--prefix needs a folder"
            prefix=$(realpath --canonicalize-missing -- "$2")
            # The path goes into unit files and scripts as it is.
            [[ $prefix =~ ^/[[:alnum:]_./-]+$ ]] ||
                fail "the prefix must be a folder below /, named with letters, digits and _ . - only"
            shift
            ;;
        -h | --help)
            usage
            exit
            ;;
        *) fail "unknown option '$1'; see deploy/install.sh --help" ;;
        esac
        shift
    done
}

check_system() {
    if [ "$(id -u)" != 0 ] && { [ -z "$prefix" ] || $use_apt; }; then
        fail "this needs root; run it with sudo"
    fi
    [ -f "$checkout/pyproject.toml" ] || fail "run this from a whole copy of sdcam's source"
    if $use_apt && ! command -v apt-get >/dev/null; then
        fail "this system has no apt; install sdcam with pip, as the README says"
    fi
    if [ -x $PYTHON ] && ! $PYTHON -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        fail "sdcam needs Python 3.11 or later; install Raspberry Pi OS Bookworm or Trixie"
    fi
}

install_packages() {
    [ $role = host ] || PACKAGES+=(python3-picamera2)
    local states
    states=$(dpkg-query -W -f '${db:Status-Status}\n' "${PACKAGES[@]}" 2>&1 | sort -u) || true
    # A camera in the field can then be upgraded without a network.
    [ "$states" != installed ] || return 0
    echo "Installing packages with apt"
    apt-get update -qq || echo "install.sh: apt's lists may be out of date" >&2
    if [ $role = camera ] && [ -z "$(apt-cache show python3-picamera2 2>/dev/null)" ]; then
        fail "apt has no python3-picamera2, which comes with Raspberry Pi OS;" \
            "on a machine without a camera, add --host"
    fi
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${PACKAGES[@]}" ||
        fail "apt could not install the packages; mend what it reports, and run this again"
}

# Builds beside the installation in use, which is replaced only once the new one works.
install_program() {
    local home=$prefix/opt/sdcam slot=a
    mkdir -p "$home" "$prefix/usr/local/bin"
    exec {lock}<"$home"
    flock --nonblock "$lock" || fail "another install.sh is running; wait for it"
    [ "$(readlink "$home/current")" != a ] || slot=b
    rm -rf "${home:?}/$slot"

    echo "Building sdcam (a few minutes on a small Pi)"
    if ! build "$home/$slot" >"$scratch/log" 2>&1; then
        tail -n 25 "$scratch/log" >&2
        rm -rf "${home:?}/$slot"
        fail "the build failed, so sdcam was left as it was; it needs apt's ${PACKAGES[*]}"
    fi
    sync --file-system "$home"
    ln -sfn $slot "$home/next"
    mv -T "$home/next" "$home/current"
    ln -sfn "$home/current/bin/sdcam" "$prefix/usr/local/bin/sdcam"
}

build() {
    local venv=$1
    # In a copy, so that root leaves nothing in the user's folder.
    mkdir "$scratch/source" &&
        tar -C "$checkout" --exclude=__pycache__ --exclude=csrc/build -c "${SOURCES[@]}" |
        tar -C "$scratch/source" -x --no-same-owner --no-same-permissions &&
        $PYTHON -I -m venv --system-site-packages --without-pip "$venv" &&
        prefer_apt "$venv" &&
        CFLAGS="${CFLAGS:-} -g0" "$venv/bin/python" -I -m pip --isolated install --no-index \
            --no-deps --no-cache-dir --no-build-isolation --ignore-installed "$scratch/source" &&
        "$venv/bin/python" -I -c 'import numpy, sdcam; sdcam.encode(numpy.eye(8))' &&
        "$venv/bin/python" -I -m sdcam --version
}

# Puts apt's numpy ahead of any that pip has left in /usr/local or ~/.local.
prefer_apt() {
    local modules
    modules=$("$1/bin/python" -I -c 'import sysconfig; print(sysconfig.get_path("purelib"))') &&
        echo $APT_MODULES >"$modules/apt-first.pth"
}

install_user() {
    install -D -m 644 "$checkout/deploy/sdcam.sysusers" "$prefix/etc/sysusers.d/sdcam.conf"
    [ -z "$prefix" ] || return 0
    systemd-sysusers /etc/sysusers.d/sdcam.conf
    # Pairing needs it before the service has first run.
    [ -e /var/lib/sdcam ] || install -d -m 750 -o sdcam -g sdcam /var/lib/sdcam
    if [ "${SUDO_USER:-root}" != root ] && [[ " $(id -nG "$SUDO_USER") " != *" sdcam "* ]]; then
        usermod --append --groups sdcam "$SUDO_USER"
        echo "Added $SUDO_USER to the group sdcam, which can read recordings; log in again to use it"
    fi
}

# Takes the service's name, and any edit for sed to make in its example.
install_settings() {
    local file=$prefix/etc/sdcam/${SETTINGS[$1]}
    mkdir -p "$prefix/etc/sdcam"
    relocated "$checkout/deploy/${SETTINGS[$1]}" | sed "${2:-}" >"$file.example"
    if [ -e "$file" ] || [ -L "$file" ]; then
        echo "Kept $file"
        return
    fi
    # It may come to hold the page's token.
    install -m 640 "$file.example" "$file"
    [ -n "$prefix" ] || chgrp sdcam "$file"
}

# One machine can have both roles, and they share the program.
install_services() {
    local each unit
    mkdir -p "$prefix/etc/systemd/system"
    for each in camera host; do
        unit=$prefix/etc/systemd/system/sdcam-$each.service
        [ $each = $role ] || [ -e "$unit" ] || continue
        install_settings $each
        relocated "$checkout/deploy/sdcam-$each.service" >"$unit"
        [ $each != camera ] || install_camera_extras
    done
}

install_gallery() {
    local unit
    if [ $role = host ]; then
        install_settings nights 's#/sdcam/recording #/sdcam/cameras #'
    else
        install_settings nights
    fi
    for unit in sdcam-nights.{service,timer}; do
        relocated "$checkout/deploy/$unit" >"$prefix/etc/systemd/system/$unit"
    done
}

install_camera_extras() {
    local name
    relocated "$checkout/deploy/sdcam-camera@.service" \
        >"$prefix/etc/systemd/system/sdcam-camera@.service"
    mkdir -p "$prefix/etc/sdcam/examples"
    for name in all-sky meteors telescope; do
        relocated "$checkout/deploy/$name.toml" >"$prefix/etc/sdcam/examples/$name.toml"
    done
}

restart_services() {
    local name further
    [ -z "$prefix" ] && [ -d /run/systemd/system ] || return 0
    systemctl daemon-reload
    mapfile -t further < <(systemctl list-units --plain --no-legend 'sdcam-camera@*' | cut -d' ' -f1)
    for name in sdcam-camera "${further[@]}" sdcam-host; do
        systemctl is-active --quiet "$name" || continue
        echo "Restarting $name"
        systemctl restart "$name" ||
            fail "sdcam is installed, but $name did not start; see: journalctl -u $name"
    done
}

relocated() {
    sed -E "s#/(opt|etc|var/lib)/sdcam#$prefix&#g" "$1"
}

main() {
    checkout=$(dirname "$(dirname "$(realpath "$0")")")
    read_arguments "$@"
    check_system
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    if $use_apt; then
        install_packages
    fi
    install_program
    install_user
    install_services
    install_gallery
    # A power cut would otherwise leave a new unit empty, and systemd takes that as switched off.
    sync --file-system "$prefix/etc" "$prefix/opt/sdcam"
    restart_services
    echo "Installed $("$prefix/usr/local/bin/sdcam" --version). If this is the first time, go on with:"
    if [ $role = camera ]; then
        echo "  sdcam doctor"
    else
        echo "  sudo -u sdcam sdcam pair NAME -o /tmp/NAME.key"
    fi
    echo "  sudo nano $prefix/etc/sdcam/${SETTINGS[$role]}"
    echo "  sudo systemctl enable --now sdcam-$role"
    echo "  sudo systemctl enable --now sdcam-nights.timer    # for a gallery each morning"
}

main "$@"
