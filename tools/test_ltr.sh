#!/usr/bin/env bash
# Runs `make test` on QGIS 3.40, in a minimal Debian 13 root that is built once and kept.
#
# The tests get a copy of the checkout, so they cannot change it or its .venv. Mounts and
# processes live in namespaces of their own, which end with this script however it ends.
set -euo pipefail

SCRIPT=$(readlink -f "${BASH_SOURCE[0]}")
CHECKOUT=$(dirname "$(dirname "$SCRIPT")")
CACHE=$(readlink -m "${EMISGRID_LTR_CACHE:-/var/cache/emisgrid}")
SUITE=trixie
ROOT=$CACHE/$SUITE
DATA=${EMISGRID_REFERENCE_DATA:-}
PATH=$PATH:/usr/sbin:/sbin

# How the host reaches its package servers, which the root needs to know too.
network=()
for name in {http,https,no}_proxy {HTTP,HTTPS,NO}_PROXY PIP_INDEX_URL PIP_DEFAULT_TIMEOUT; do
    [[ -z ${!name:-} ]] || network+=("$name=${!name}")
done

enter_namespaces() {
    if [[ -n $DATA && ! -d $DATA ]]; then
        echo "test-ltr: EMISGRID_REFERENCE_DATA is not a folder: $DATA" >&2
        exit 1
    fi
    local sudo=()
    ((EUID == 0)) || sudo=(sudo)
    exec "${sudo[@]}" env "${network[@]}" ARGS="${ARGS:-}" EMISGRID_LTR_CACHE="$CACHE" \
        EMISGRID_REFERENCE_DATA="$DATA" \
        unshare --mount --pid --fork --kill-child --mount-proc bash "$SCRIPT" --in-namespaces
}

build_root() {
    [[ ! -f $ROOT/.complete ]] || return 0
    local mirror # stays empty on Ubuntu, which leaves the choice to debootstrap
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n '/^http/{p;q}')
    echo "test-ltr: building Debian 13 in $ROOT"
    rm -rf --one-file-system "$ROOT"
    debootstrap --variant=minbase --include=make --force-check-gpg \
        --keyring=/usr/share/keyrings/debian-archive-keyring.gpg \
        "$SUITE" "$ROOT" ${mirror:+"$mirror"} >"$CACHE/debootstrap.log" 2>&1 ||
        { tail "$CACHE/debootstrap.log" >&2 && exit 1; }
    # The root runs no services, and is cheaper to rebuild than to sync after every file.
    printf '#!/bin/sh\nexit 101\n' | install -m 755 /dev/stdin "$ROOT/usr/sbin/policy-rc.d"
    echo force-unsafe-io >"$ROOT/etc/dpkg/dpkg.cfg.d/unsafe-io"
    touch "$ROOT/.complete"
}

furnish_root() {
    mkdir -p "$ROOT"/{checkout,reference}
    cp --remove-destination /etc/resolv.conf /etc/hosts "$ROOT/etc/"
    cp /etc/ssl/certs/ca-certificates.crt "$ROOT/etc/host-certificates.crt"
    apt-config dump Acquire::http::Proxy Acquire::https::Proxy >"$ROOT/etc/apt/apt.conf.d/proxy"
    mount -t proc proc "$ROOT/proc"
    mount --rbind /dev "$ROOT/dev"
    mount -t tmpfs tmpfs "$ROOT/checkout"
    mount -t tmpfs tmpfs "$ROOT/tmp"
    [[ -z $DATA ]] || mount --bind -o ro "$DATA" "$ROOT/reference"
    # tar's status 1 only says that a file was edited while it was being read.
    { tar -C "$CHECKOUT" -c --exclude={'./.venv*','./.*_cache',./build,./dist,__pycache__} . ||
        (($? == 1)); } | tar -C "$ROOT/checkout" -x --no-same-owner
    ln -s /opt/venv "$ROOT/checkout/.venv"
}

in_root() {
    chroot "$ROOT" env -i -C /checkout "${network[@]}" HOME=/root LANG=C.UTF-8 \
        PATH=/usr/sbin:/usr/bin PIP_CERT=/etc/host-certificates.crt VENV=/opt/venv \
        ${DATA:+EMISGRID_REFERENCE_DATA=/reference} "$@"
}

[[ ${1:-} == --in-namespaces ]] || enter_namespaces

mkdir -p "$CACHE"
exec 9>"$CACHE/lock" # two runs may test side by side, but not install
flock 9
build_root
furnish_root
in_root bash tools/setup.sh test
in_root apt-get clean
exec 9>&-

# shellcheck disable=SC2016
in_root dpkg-query -W -f 'test-ltr: QGIS ${Version}\n' qgis
in_root make test ARGS="${ARGS:-}"
