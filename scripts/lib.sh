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

# fetch_jars POM FOLDER [MAVEN ARGUMENTS]: copies a POM's dependencies into the folder, unless that exists.
fetch_jars() {
  local pom=$1 folder=$2 partial
  shift 2
  command -v java >/dev/null || apt_install default-jdk-headless
  [ ! -d "$folder" ] || return 0
  command -v mvn >/dev/null || apt_install maven
  say "fetching ${folder#"$local_dir"/} through Maven"
  mkdir -p "$(dirname "$folder")"
  partial=$(mktemp -d "$local_dir/fetching.XXXXXX")
  mvn -B -q -f "$pom" "$@" dependency:copy-dependencies -DincludeScope=runtime -DoutputDirectory="$partial" >&2
  mv -T "$partial" "$folder" 2>/dev/null || rm -r "$partial" # another run got there first
}
