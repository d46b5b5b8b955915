#!/usr/bin/env bash
# Runs a make target on another Debian release, in a chroot. Usage: test_in_chroot.sh RELEASE TARGET
# The chroot is kept for the next run, in CHROOT (default: /var/tmp/nlfctn-RELEASE).
set -euo pipefail
cd "$(dirname "$0")/.."
[ "$(id -u)" = 0 ] || exec sudo --preserve-env=CHROOT,NLFCTN_DATA,ARGS "scripts/$(basename "$0")" "$@"

release=$1 target=$2
root=${CHROOT:-/var/tmp/nlfctn-$release}
if ! command -v debootstrap >/dev/null; then
  echo "Installing the Debian package debootstrap"
  apt-get update -qq || true
  apt-get install -y -qq debootstrap
fi
[ -x "$root/usr/bin/make" ] || debootstrap --variant=minbase --include=make,git,ca-certificates "$release" "$root"
# The host's trust store, for networks that use their own certificate authority.
cp /etc/ssl/certs/ca-certificates.crt "$root/etc/host-certificates.crt"

rm -rf "$root/src/project"
mkdir -p "$root/src/project" "$root/src/shared/data"
git ls-files -z --cached --others --exclude-standard | tar --null -T - -c | tar -x -C "$root/src/project"
data=$(realpath -m "${NLFCTN_DATA:-../shared/data}")

# In a mount namespace of its own, so that nothing stays mounted afterwards.
unshare --mount bash -euc '
  mount -t proc proc "$1/proc"
  mount --rbind /dev "$1/dev"
  if [ -d "$2" ]; then mount --bind -o ro "$2" "$1/src/shared/data"; else rmdir "$1/src/shared/data"; fi
  exec chroot "$1" env -i HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin PIP_CERT=/etc/host-certificates.crt \
    make -C /src/project "$4" VENV=/src/venv ARGS="$3"
' bash "$root" "$data" "${ARGS:-}" "$target"
