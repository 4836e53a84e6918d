# Shared by scripts/connect and scripts/registry. Source it after setting `name`, `dir` and `health`, the URL that
# answers once the server is up, and after defining `usage` and `start`.

pom=$root/scripts/connect-pom.xml
# A folder for each state of the POM, so that a changed version is fetched.
libs=$local_dir/connect/libs-$(tr -d '\r' <"$pom" | cksum | cut -d' ' -f1)

answers() { curl --silent --fail --noproxy '*' --max-time 2 --output /dev/null "$health"; }

# Process ids are reused, so the command line must name this server's folder too.
running() {
  [ -f "$dir/pid" ] && ps -ww -o args= -p "$(cat "$dir/pid")" 2>/dev/null | grep -qF -- "-Dassent.dir=$dir "
}

start_java() {
  set -m # a process group of its own, so that Ctrl-C in the caller leaves the server up
  nohup java "-Dassent.dir=$dir" -Xmx512m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData \
    -Djava.net.preferIPv4Stack=true "$@" >>"$dir/server.log" 2>&1 </dev/null &
  set +m
  echo $! >"$dir/pid"
  sleep 0.5
}

up() {
  command -v curl >/dev/null || apt_install curl
  answers && return 0
  mkdir -p "$dir"
  running || start
  local deadline=$((SECONDS + 180))
  until answers; do
    running || die "$name stopped: $(tail -n 20 "$dir/server.log")"
    [ $SECONDS -lt $deadline ] || die "$name did not answer within 180 s; see $dir/server.log"
    sleep 0.25
  done
  say "$name is up on 127.0.0.1:$port"
}

down() {
  running || return 0
  local pid deadline=$((SECONDS + 30))
  pid=$(cat "$dir/pid")
  kill "$pid"
  while running; do
    [ $SECONDS -lt $deadline ] || kill -9 "$pid" 2>/dev/null || true
    sleep 0.1
  done
  rm -f "$dir/pid"
  say "$name on 127.0.0.1:$port has stopped"
}

case ${1:-} in
up) up ;;
down) down ;;
status) answers ;;
-h | --help) usage ;;
*)
  usage >&2
  exit 2
  ;;
esac
