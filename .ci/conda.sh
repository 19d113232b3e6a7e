# shellcheck shell=bash
# For the checks whose programs Debian lacks. They are installed into a folder that goes when the check ends.
programs=$(mktemp -d /var/tmp/gharial-programs-XXXXXX)
chmod 755 "$programs" # Some tests run a command as another user.
trap 'rm -rf --one-file-system "$programs"' EXIT

# Takes a name for the folder, and packages of conda-forge. Its programs are then in $programs/NAME/bin.
conda_install() {
  command -v micromamba >/dev/null || {
    echo "$0 needs micromamba, to install ${*:2}" >&2
    exit 1
  }
  micromamba create --quiet --yes --prefix "$programs/$1" --override-channels -c conda-forge "${@:2}"
}
