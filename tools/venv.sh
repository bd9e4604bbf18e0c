# Sourced by tools/run and tools/test: makes .venv on first use, and again when the requirements change.
# prepare EXTRAS leaves $root and $bin set.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
  for candidate in ${PYTHON:-} python3 python python3.13 python3.12 python3.11; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  echo "error: beamrig needs Python 3.11 or later; install it, or name it in \$PYTHON" >&2
  return 2
}

prepare() {
  local python wanted stamp="$root/.venv/installed$1"
  wanted=$(cat "$root/pyproject.toml" "$root/tools/constraints.txt" - <<<"$root" | cksum)
  if [ ! -f "$root/.venv/pyvenv.cfg" ]; then
    python=$(find_python) || exit 2
    "$python" -m venv "$root/.venv"
  fi
  bin="$root/.venv/bin"
  [ -d "$bin" ] || bin="$root/.venv/Scripts"
  if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
    echo "installing beamrig in $root/.venv" >&2
    (cd "$root" && "$bin/python" -m pip install --quiet -c tools/constraints.txt -e ".$1") >&2
    echo "$wanted" >"$stamp"
  fi
}
