# shellcheck shell=sh
# Starts the installer on the screen, once, unless the medium was booted to install unattended or as a rescue system.
if [ "$(tty)" = /dev/tty1 ] && [ ! -e /etc/gharial/unattended ] &&
  ! grep -qE '(^| )gharial\.(manifest|server)=' /proc/cmdline &&
  mkdir /run/gharial-installer-started 2>/dev/null; then
  # The kernel's messages would land among the questions.
  dmesg --console-level err
  # A shell that Ctrl-C interrupts here would skip the rest of its profile.
  trap : INT
  LANG=${LANG:-C.UTF-8} gharial install
  trap - INT
fi
