#!/usr/bin/env bash
# Usage: image.sh BINARY IMAGE
# Builds an image around a Linux binary of Stowage, with buildah. It needs no daemon and pulls nothing.
set -euo pipefail
binary=$1 image=$2 here=$(dirname "$0")
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
umask 022

install -D -m 755 "$binary" "$root/usr/local/bin/stowage"
install -m 644 "$here/../LICENSE" "$root/LICENSE"
for library in $(ldd "$binary" | grep -o '/[^ ]*'); do
  install -D -m 755 "$library" "$root$library"
done
buildah build --quiet --pull-never --isolation chroot --timestamp 0 \
  --file "$here/Containerfile" --tag "$image" "$root"
