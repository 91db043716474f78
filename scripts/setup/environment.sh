# Sourced by the other scripts: activates an environment with hmfmpi, making .venv first if need be.
# HMFMPI_VENV names one to use as it is, such as .venv-cluster.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
venv=${HMFMPI_VENV:-$root/.venv}

# usage: provide EXTRAS
provide() {
    local stamp=$venv/.installed-$1
    if [ -z "${HMFMPI_VENV:-}" ] && ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing hmfmpi[$1] into $venv" >&2
        if [ ! -x "$venv/bin/pip" ]; then
            "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
                { echo "hmfmpi needs Python 3.11 or later. Set PYTHON to one." >&2; exit 1; }
            "${PYTHON:-python3}" -m venv "$venv"
        fi
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile --editable "$root[$1]"
        cp "$root/pyproject.toml" "$stamp"
    fi
    [ -x "$venv/bin/hmfmpi" ] || { echo "There is no hmfmpi in $venv. Check HMFMPI_VENV." >&2; exit 1; }
    PATH=$(cd "$venv/bin" && pwd):$PATH
}
