#!/bin/sh
# Usage: make-venv.sh PYTHON FOLDER. Debian ships Python without its venv module.
set -eu
[ -x "$2/bin/pip" ] && exit 0
if ! "$1" -c 'import ensurepip' 2>/dev/null; then
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        echo "Installing python3-venv"
        apt-get update -qq && apt-get install -y -qq python3-venv
    else
        echo "Python's venv module is missing. On Debian: sudo apt-get install python3-venv" >&2
        exit 1
    fi
fi
"$1" -m venv "$2"
