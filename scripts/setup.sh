#!/usr/bin/env bash
# Makes .venv with dsac-fem and DOLFINx in it, and the system libraries that they need.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() { echo "setup: $*" >&2; exit 1; }

# Version managers leave shims on the PATH that fail when called, so each candidate is run.
find_python() {
  local candidate
  for candidate in ${PYTHON:-} python3.12 python3.13 python3.14 python3 \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-4]*/bin/python3 \
    "$(pyenv root 2>/dev/null)"/versions/3.1[2-4]*/bin/python3; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  fail "found no Python 3.12 or newer; install one, or name it as in: PYTHON=/path/to/python make"
}

missing_packages() {
  local libraries need version
  libraries=$(PATH="$PATH:/sbin:/usr/sbin" ldconfig -p)
  for need in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libXcursor.so.1:libxcursor1 \
    libXft.so.2:libxft2 libXinerama.so.1:libxinerama1 libXrender.so.1:libxrender1 \
    libgomp.so.1:libgomp1 libEGL.so.1:libegl1; do
    [[ $libraries == *"${need%:*}"* ]] || echo "${need#*:}"
  done
  [[ $libraries == *libEGL_mesa* || $libraries == *libEGL_nvidia* ]] || echo libegl-mesa0 libgl1-mesa-dri
  command -v "${CC:-cc}" >/dev/null || echo gcc libc6-dev
  version=$("$1" -c 'import sysconfig; print(sysconfig.get_python_version())')
  [[ -e $("$1" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h ]] || echo "python$version-dev"
  "$1" -c 'import ensurepip' 2>/dev/null || echo "python$version-venv"
}

[[ $(uname -sm) == "Linux x86_64" ]] ||
  fail "DOLFINx's wheel is for Linux on x86-64 only; docs/install.md has the route through conda"
python=$(find_python)

packages=$(missing_packages "$python" | xargs)
if [[ -n $packages ]]; then
  as_root=$([[ $EUID == 0 ]] || echo "sudo -n")
  echo "setup: installing $packages"
  # shellcheck disable=SC2086
  { $as_root apt-get update -qq && $as_root apt-get install -qq -y --no-install-recommends $packages; } ||
    fail "system packages are missing. On Debian or Ubuntu: sudo apt-get install $packages"
fi

.venv/bin/python -m pip --version >/dev/null 2>&1 || "$python" -m venv --clear .venv
echo "setup: installing dsac-fem and DOLFINx into .venv, which takes a minute or two"
.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[dolfinx,dev]'
.venv/bin/python -m compileall -q dsac_fem
