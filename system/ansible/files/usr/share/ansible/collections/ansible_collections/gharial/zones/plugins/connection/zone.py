DOCUMENTATION = """
name: zone
short_description: Run tasks in a Gharial zone
description:
  - Reaches a running zone of the machine that Ansible runs on, through zlogin. The zone needs no network.
  - Ansible must run as root.
author: The Gharial contributors
options:
  remote_addr:
    description: The name of the zone.
    default: inventory_hostname
    vars:
      - name: inventory_hostname
      - name: ansible_host
      - name: ansible_zone_host
"""

import os
import shlex
import shutil
import subprocess

from ansible.errors import AnsibleConnectionFailure, AnsibleError, AnsibleFileNotFound
from ansible.plugins.connection import ConnectionBase


class Connection(ConnectionBase):
    transport = "gharial.zones.zone"
    has_pipelining = True
    has_tty = False
    default_user = "root"

    def _connect(self):
        if self._connected:
            return self
        zone = self.get_option("remote_addr")
        listing = self._run(["zoneadm", "-z", zone, "list", "-p"])
        if listing.returncode != 0:
            raise AnsibleConnectionFailure(message_of(listing))
        state = listing.stdout.decode(errors="replace").split(":")[2]
        if state != "running":
            raise AnsibleConnectionFailure(f"the zone {zone} is {state}, and must be running")
        if os.geteuid() != 0:
            raise AnsibleConnectionFailure("only root can enter a zone")
        self._connected = True
        return self

    def exec_command(self, cmd, in_data=None, sudoable=True):
        super().exec_command(cmd, in_data=in_data, sudoable=sudoable)
        result = self._zlogin(cmd, input=in_data or b"")
        return result.returncode, result.stdout, result.stderr

    # Files go through the zone's own cat, so that no link in the zone can lead to a file of the host.
    def put_file(self, in_path, out_path):
        super().put_file(in_path, out_path)
        if not os.path.exists(in_path):
            raise AnsibleFileNotFound(f"there is no file {in_path}")
        with open(in_path, "rb") as source:
            result = self._zlogin(f"cat >{quote_path(out_path)}", stdin=source)
        if result.returncode != 0:
            raise AnsibleError(f"cannot write {out_path} in the zone: {message_of(result)}")

    def fetch_file(self, in_path, out_path):
        super().fetch_file(in_path, out_path)
        draft = f"{out_path}.{os.getpid()}.part"
        with open(draft, "wb") as target:
            result = self._zlogin(f"cat {quote_path(in_path)}", stdin=subprocess.DEVNULL, stdout=target)
        if result.returncode != 0:
            os.unlink(draft)
            raise AnsibleError(f"cannot read {in_path} in the zone: {message_of(result)}")
        os.replace(draft, out_path)

    def close(self):
        self._connected = False

    def _zlogin(self, command, **streams):
        return self._run(["zlogin", "--", self.get_option("remote_addr"), command], **streams)

    def _run(self, words, stdout=subprocess.PIPE, **streams):
        if shutil.which(words[0]) is None:
            raise AnsibleConnectionFailure(f"{words[0]} is not installed, and Ansible must run on the zone's host")
        self._display.vvv(f"EXEC {shlex.join(words)}", host=self.get_option("remote_addr"))
        return subprocess.run(words, stdout=stdout, stderr=subprocess.PIPE, check=False, **streams)


def quote_path(path):
    return shlex.quote(os.path.join("/", path))


def message_of(result):
    return result.stderr.decode(errors="replace").strip()
