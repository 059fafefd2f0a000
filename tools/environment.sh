# Sourced by the scripts beside it. `use_environment EXTRA` moves to the checkout's root and sets $PYTHON
# to an interpreter that has s2sad with that extra: the one in .venv, unless $PYTHON already names one.

use_environment() {
    cd "$(dirname "${BASH_SOURCE[0]}")/.."
    export PYTHONPATH="$PWD${PYTHONPATH:+:$PYTHONPATH}"
    if [[ -z "${PYTHON:-}" ]]; then
        PYTHON="$PWD/.venv/bin/python"
        [[ -x "$PYTHON" ]] || python3 -m venv .venv
        local stamp=".venv/installed-$1"
        if ! cmp -s pyproject.toml "$stamp"; then
            echo "Installing s2sad[$1] into .venv" >&2
            "$PYTHON" -m pip install --quiet --disable-pip-version-check --editable ".[$1]" >&2
            cp pyproject.toml "$stamp"
        fi
    fi
}
