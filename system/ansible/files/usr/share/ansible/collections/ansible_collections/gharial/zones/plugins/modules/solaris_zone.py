#!/usr/bin/python

DOCUMENTATION = """
module: solaris_zone
short_description: Configure, install, boot and remove Gharial zones
description:
  - Takes the options of C(community.general.solaris_zone), which refuses to run on Linux.
  - The options that describe a zone apply when it is configured or installed. They do not change one that exists.
author: The Gharial contributors
options:
  name:
    description: The name of the zone.
    type: str
    required: true
  state:
    description:
      - C(configured) stores the configuration.
      - C(present) and C(installed) also install the zone.
      - C(running) and C(started) also boot it, and wait until its systemd has started up.
      - C(stopped) shuts it down, and halts it if that fails.
      - C(detached) stops it and leaves its files in the zonepath. C(attached) takes such files on.
      - C(absent) halts it, and destroys its files and its configuration.
    type: str
    default: present
    choices: [absent, attached, configured, detached, installed, present, running, started, stopped]
  path:
    description: The zonepath. A new zone needs one.
    type: str
  config:
    description: Commands for zonecfg, on lines of their own or separated by semicolons.
    type: str
    default: ""
  sparse:
    description: Has the zone start from zonecfg's default template, which is as empty as the blank one.
    type: bool
    default: false
  root_password:
    description: The hash of root's password, as /etc/shadow has it.
    type: str
  create_options:
    description: Options for zonecfg's create, such as C(-t SYSdefault) or C(-a /zones/web).
    type: str
    default: ""
  install_options:
    description: Options for zoneadm's install, such as C(-m /srv/web.yaml).
    type: str
    default: ""
  attach_options:
    description: Options for zoneadm's attach, such as C(-u).
    type: str
    default: ""
  timeout:
    description: How many seconds to wait for the zone to start up.
    type: int
    default: 600
"""

EXAMPLES = """
- name: Run a zone that has port 8080 of its host
  gharial.zones.solaris_zone:
    name: web
    state: running
    path: /zones/web
    config: |
      set autoboot=true; set ip-type=exclusive
      add anet; set lower-link=nat; end
      add port; set host-port=8080; set zone-port=80; end
"""

RETURN = """
zone:
  description: The zone as C(zoneadm list --json) shows it, or null if there is none.
  returned: success
  type: dict
"""

import json
import os
import platform
import shlex
import time

from ansible.module_utils.basic import AnsibleModule

ACTIVE = ("ready", "running", "shutting_down")
UP = ("running", "degraded")


class Zone:
    """Follows the zone's state from step to step, so that check mode names the steps that a real run takes."""

    def __init__(self, module):
        self.module = module
        self.params = module.params
        self.name = module.params["name"]
        self.zoneadm = module.get_bin_path("zoneadm", required=True)
        self.steps = []
        listed = self.describe()
        self.state = listed["state"] if listed else None

    def describe(self):
        zones = json.loads(self.run([self.zoneadm, "list", "-c", "--json"], "list the zones"))
        return next((zone for zone in zones if zone["name"] == self.name), None)

    def configure(self):
        if self.state is not None:
            return
        path = self.params["path"]
        if not path:
            self.fail(f"there is no zone {self.name}, and a new one needs a path")
        options = self.params["create_options"] or ("" if self.params["sparse"] else "-b")
        quoted = path.replace("\\", "\\\\").replace('"', '\\"')
        # On one line with the first of config, so that an error's line number counts from there.
        script = f'create {options}; set zonepath="{quoted}"; {self.params["config"]}'
        self.step("configure", "configured", self.zonecfg("-f", "-"), data=script)

    def install(self):
        self.configure()
        if self.state == "incomplete":
            self.fail(f"the zone {self.name} is incomplete; state=absent clears it away")
        if self.state != "configured":
            return
        options = shlex.split(self.params["install_options"])
        if self.params["root_password"]:
            options += ["-c", self.write_profile()]
        self.step("install", "installed", self.adm("install", *options))

    def write_profile(self):
        """Keeps the hash off the command line. Only this user can enter the folder, and Ansible removes it."""
        path = os.path.join(self.module.tmpdir, "root-password.yaml")
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as profile:
            json.dump({"system": {"root": {"passwordHash": self.params["root_password"]}}}, profile)
        return path

    def boot(self):
        self.install()
        if self.state == "shutting_down":
            self.stop()
        if self.state != "running":
            self.step("boot", "running", self.adm("boot"))
        if not self.module.check_mode:
            self.wait_until_up()

    def wait_until_up(self):
        ask = [self.module.get_bin_path("zlogin", required=True), "-S", self.name, "systemctl is-system-running"]
        deadline = time.monotonic() + self.params["timeout"]
        while True:
            _, output, errors = self.module.run_command(ask, data="\n")
            if output.strip() in UP:
                return
            if time.monotonic() >= deadline:
                said = (output + errors).strip()
                self.fail(f"the zone {self.name} has not started up within {self.params['timeout']} seconds: {said}")
            time.sleep(0.5)

    def stop(self):
        self.require_zone()
        if self.state not in ACTIVE:
            return
        if self.state == "running" and not self.module.check_mode:
            status, _, errors = self.module.run_command(self.adm("shutdown"))
            if status != 0:
                self.module.warn(f"the zone {self.name} is halted by force: {errors.strip()}")
        self.step("stop", "installed", self.adm("halt"))

    def detach(self):
        self.stop()
        if self.state != "configured":
            self.step("detach", "configured", self.adm("detach"))

    def attach(self):
        if self.params["path"]:
            self.configure()
        self.require_zone()
        if self.state in ("configured", "incomplete"):
            self.step("attach", "installed", self.adm("attach", *shlex.split(self.params["attach_options"])))

    def remove(self):
        if self.state in ACTIVE:
            self.step("stop", "installed", self.adm("halt"))
        if self.state in ("installed", "incomplete"):
            self.step("uninstall", "configured", self.adm("uninstall", "-F"))
        if self.state is not None:
            self.step("delete", None, self.zonecfg("delete", "-F"))

    def require_zone(self):
        if self.state is None:
            self.fail(f"there is no zone {self.name}")

    def adm(self, *words):
        return [self.zoneadm, "-z", self.name, *words]

    def zonecfg(self, *words):
        return [self.module.get_bin_path("zonecfg", required=True), "-z", self.name, *words]

    def step(self, verb, state, command, data=None):
        if not self.module.check_mode:
            self.run(command, f"{verb} the zone {self.name}", data)
        self.steps.append(verb)
        self.state = state

    def run(self, command, purpose, data=None):
        status, output, errors = self.module.run_command(command, data=data, expand_user_and_vars=False)
        if status != 0:
            self.fail(f"cannot {purpose}: {errors.strip()}")
        for line in errors.splitlines():
            if "warning: " in line:
                self.module.warn(line.split("warning: ", 1)[1])
        return output

    def fail(self, message):
        self.module.fail_json(msg=message, changed=bool(self.steps))


STATES = {
    "absent": Zone.remove,
    "attached": Zone.attach,
    "configured": Zone.configure,
    "detached": Zone.detach,
    "installed": Zone.install,
    "present": Zone.install,
    "running": Zone.boot,
    "started": Zone.boot,
    "stopped": Zone.stop,
}


def main():
    module = AnsibleModule(
        argument_spec={
            "name": {"type": "str", "required": True},
            "state": {"type": "str", "default": "present", "choices": list(STATES)},
            "path": {"type": "str"},
            "config": {"type": "str", "default": ""},
            "sparse": {"type": "bool", "default": False},
            "root_password": {"type": "str", "no_log": True},
            "create_options": {"type": "str", "default": ""},
            "install_options": {"type": "str", "default": ""},
            "attach_options": {"type": "str", "default": ""},
            "timeout": {"type": "int", "default": 600},
        },
        supports_check_mode=True,
    )
    if platform.system() != "Linux":
        module.fail_json(msg="this module is for Gharial's zones on Linux; use community.general.solaris_zone here")
    if module.params["name"] == "global":
        module.fail_json(msg="the global zone is the host itself")
    zone = Zone(module)
    STATES[module.params["state"]](zone)
    module.exit_json(changed=bool(zone.steps), msg=", ".join(zone.steps) or "nothing to do", zone=zone.describe())


if __name__ == "__main__":
    main()
