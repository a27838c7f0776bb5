#!/usr/bin/env bash
# Installs or upgrades edgemon as a systemd service. Safe to run again; it keeps the config and the data.
set -euo pipefail
umask 022

usage() {
  cat <<EOF
usage: $0 [--wheels DIR] [--python PYTHON] [--root DIR]

  --wheels DIR     install from this folder of wheels, with no network (the default in a bundle);
                   otherwise this checkout is installed, with dependencies from the package index
  --python PYTHON  Python 3.11 or newer, outside /home and /root (default: /usr/bin/python3)
  --root DIR       put everything below DIR and leave the running system alone
EOF
}

fail() {
  echo "install.sh: $*" >&2
  exit 1
}

source_folder=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
python=/usr/bin/python3 root="" wheels=""
[[ ! -d $source_folder/wheels ]] || wheels=$source_folder/wheels
while (($#)); do
  case $1:${2:+given} in
    --wheels:given) wheels=$(realpath -m -- "$2") ;;
    --python:given) python=$2 ;;
    --root:given) root=$(realpath -m -- "$2") ;;
    -h:* | --help:*) usage && exit 0 ;;
    *) usage >&2 && exit 2 ;;
  esac
  shift 2
done
[[ $root != / ]] || root=""

[[ -n $root || $EUID == 0 ]] || fail "run it as root, or try it out with --root DIR"
command -v systemd-sysusers >/dev/null || fail "systemd-sysusers is missing; edgemon runs under systemd"
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "$python is not Python 3.11 or newer; use --python"
if [[ -z $root && $("$python" -c 'import sys; print(sys.base_prefix)') =~ ^/(home|root)/ ]]; then
  fail "$python lies in a home folder, which the service's user may not be able to read; use --python"
fi
if [[ -n $wheels ]]; then
  wheel=$(compgen -G "$wheels/edgemon-*.whl" | sort -V | tail -n 1) || fail "$wheels holds no edgemon wheel"
  package=(--no-index --find-links "$wheels" "${wheel}[edge]")
else
  package=(--constraint "$source_folder/constraints.txt" "${source_folder}[edge]")
fi

program=$root/opt/edgemon config=$root/etc/edgemon/config.toml data=$root/var/lib/edgemon

# A release takes 834 MB on x86-64 with Python 3.11.
needed_mb=900 existing=$program/releases
while [[ ! -d $existing ]]; do existing=$(dirname "$existing"); done
free_mb=$(($(df --output=avail --block-size=1 "$existing" | tail -n 1) / 1000000))
if ((free_mb < needed_mb)); then
  hint=""
  [[ ! -e $program/current ]] || hint=" In $program/releases, only $(basename "$(readlink "$program/current")") is in use."
  fail "a release needs $needed_mb MB in $program, and its disk has $free_mb MB free; nothing was changed.$hint"
fi

mkdir -p "$program/releases" "$root"/{etc/{edgemon,sysusers.d,systemd/system},usr/local/bin,var/lib}
exec 9<"$program"
flock --nonblock 9 || fail "another installation is running"

# The new release is built and tried beside the running one, so a failure or a power cut here changes nothing.
release=$(mktemp --directory "$program/releases/$(date -u +%Y%m%d)-XXXX")
trap 'rm -rf "$release"' EXIT
chmod 755 "$release"
"$python" -m venv "$release" || fail "cannot make a virtual environment; on Debian, install python3-venv"
"$release/bin/python" -m pip install --quiet --no-cache-dir --disable-pip-version-check "${package[@]}" ||
  fail "the packages could not be installed; nothing was changed"
"$release/bin/python" -I -c 'import edgemon.daemon.startup, edgemon.analysis.pipeline, edgemon.records.text.reader' ||
  fail "the new release does not run on this machine; nothing was changed"
"$release/bin/python" -I -c 'import pathlib, sys, edgemon.config, edgemon.store.sqlite.database
try:
    edgemon.store.sqlite.database.require_usable_sqlite()
    if (config := pathlib.Path(sys.argv[1])).exists():
        edgemon.config.load_config(config)
except edgemon.EdgemonError as error:
    sys.exit(error)' "$config" || fail "correct that and run this again; nothing was changed"

install -m 644 "$source_folder/systemd/edgemon.sysusers" "$root/etc/sysusers.d/edgemon.conf"
systemd-sysusers --root "${root:-/}" edgemon.conf
owner=$(awk -F: '$1 == "edgemon" {print $3 ":" $4}' "$root/etc/passwd")
for folder in "$data" "$data/inbox"; do
  if [[ ! -d $folder ]]; then
    mkdir -m 2775 "$folder"
    [[ $EUID != 0 ]] || chown "${owner:-edgemon:edgemon}" "$folder"
  fi
done
chmod g-w "$data" # a logger in the group edgemon may write to the inbox, but not replace the database
install -m 644 "$source_folder/config.example.toml" "$root/etc/edgemon/config.example.toml"
first_install=false
if [[ ! -e $config ]]; then
  first_install=true
  install -m 644 "$source_folder/config.example.toml" "$config"
fi
install -m 644 "$source_folder/systemd/edgemon.service" "$root/etc/systemd/system/edgemon.service"

previous=$(readlink -f "$program/current")
ln -sfn "releases/${release##*/}" "$program/current.new"
sync --file-system "$release"
trap - EXIT
mv -T "$program/current.new" "$program/current"
ln -sfn ../../../opt/edgemon/current/bin/edgemon "$root/usr/local/bin/edgemon"
# On RHEL and its relatives, sudo does not look in /usr/local/bin.
sudo_path=$(grep -hs '^Defaults.*secure_path' "$root/etc/sudoers" "$root"/etc/sudoers.d/* | tail -n 1) || true
if [[ -n $sudo_path && $sudo_path != */usr/local/bin* && ! -e $root/usr/bin/edgemon ]]; then
  mkdir -p "$root/usr/bin"
  ln -sfn ../../opt/edgemon/current/bin/edgemon "$root/usr/bin/edgemon" || echo "Type: sudo /usr/local/bin/edgemon" >&2
fi
"$release/bin/edgemon" prepare --config "$config" || echo "install.sh: correct that, and run: sudo edgemon prepare" >&2
sync --file-system "$program" "$config"

if [[ -z $root && -d /run/systemd/system ]]; then
  systemctl daemon-reload
  systemctl enable --quiet edgemon
  systemctl restart edgemon || fail "installed, but the service did not start; see journalctl -u edgemon"
else
  systemctl --root "${root:-/}" enable --quiet edgemon
fi
for old in "$program"/releases/*; do
  [[ $old -ef $release || $old -ef $previous ]] || rm -rf "$old"
done

echo "Installed $("$release/bin/edgemon" --version)."
if $first_install; then
  echo "Next: set input.directory and input.sample_rate_hz in $config, then run"
  echo "  sudo edgemon check && sudo systemctl restart edgemon"
elif [[ -z $root ]]; then
  "$release/bin/edgemon" check | grep -v '^ok ' || true # an absent disk is worth a line, but is no failed upgrade
fi
