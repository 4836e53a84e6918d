# Shared by the scripts in this folder. Source it; do not run it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
mkdir -p "$root/.local"
local_dir=$(cd "$root/.local" && pwd -P)

say() { echo "$(basename "$0"): $*" >&2; }

die() {
  say "$@"
  exit 1
}

# Installs Debian packages, through sudo unless we are root.
apt_install() {
  command -v apt-get >/dev/null || die "install the equivalents of these Debian packages, then try again: $*"
  local as_root=()
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  say "installing $*"
  "${as_root[@]}" apt-get update -qq >&2
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >&2
}
