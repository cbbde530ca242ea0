#!/usr/bin/env bash
# Installs the package in a new environment outside the checkout, and uses it as a new user would.
# The source is a wheel built here or, with the argument "git", the checkout's git URL.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1

if [[ ${1:-} == git ]]; then
  source="dsac-fem[dolfinx] @ git+file://localhost$checkout"  # pip 23 needs the host
else
  "$checkout/.venv/bin/python" -m pip wheel --no-deps --wheel-dir . "$checkout"
  source="$(echo ./dsac_fem-*.whl)[dolfinx]"
fi
"$checkout/.venv/bin/python" -m venv env
export PATH="$scratch/env/bin:$PATH"
pip install --no-compile "$source"

test -f env/lib/python*/site-packages/dsac_fem/py.typed
dsac-fem new plain
dsac-fem new gallery --from dumbbell
timeout 300 mpirun -n 2 dsac-fem run plain/case.toml --set time.end=5 --quiet
dsac-fem check gallery/case.toml
dsac-fem new grains --from grains_2d
dsac-fem new dendrite --from dendrite
dsac-fem run grains/case.toml --set mesh.cells=64 --set initial.voronoi=6 --set time.end=5 \
  --output grains/results --quiet
dsac-fem run dendrite/case.toml --set time.end=1 --output dendrite/results --quiet
dsac-fem plot results/case
test -s results/case/fields.png
echo "The installed package works."
