#!/usr/bin/env bash
# Usage: dist.sh BINARY FOLDER IMAGE DOWNLOAD_URL
# Builds all that a release publishes, for this machine's architecture, into an empty folder.
# The chart names IMAGE, and the krew manifest looks for the archive below DOWNLOAD_URL.
set -euo pipefail
binary=$1 out=$2 image=$3 download_url=$4 here=$(dirname "$0")
version=$("$binary" --version | cut -d ' ' -f 2)
arch=$(buildah info --format '{{.host.arch}}')
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
umask 022
mkdir -p "$out"

"$here/image.sh" "$binary" "$image"
buildah push --quiet "$image" "oci-archive:$out/stowage-$version-image-linux-$arch.tar:$image"

cp -r "$here/../charts/stowage" "$work/chart"
sed -i "s|^  repository: localhost/stowage\$|  repository: ${image%:*}|" "$work/chart/values.yaml"
"${HELM:-helm}" package "$work/chart" --version "$version" --app-version "${image##*:}" --destination "$out"

archive=stowage-$version-linux-$arch.tar.gz
install -D -m 755 "$binary" "$work/archive/stowage"
install -m 755 "$here/kubectl-stowage" "$work/archive/"
install -m 644 "$here/../LICENSE" "$work/archive/"
tar --create --gzip --owner 0 --group 0 --mtime @0 --file "$out/$archive" \
  --directory "$work/archive" stowage kubectl-stowage LICENSE

sha256=$(sha256sum "$out/$archive" | cut -d ' ' -f 1)
sed -e "s|@VERSION@|$version|; s|@ARCH@|$arch|; s|@URL@|$download_url/$archive|; s|@SHA256@|$sha256|" \
  "$here/krew.yaml" >"$out/stowage.yaml"
(cd "$out" && sha256sum stowage* >SHA256SUMS)
