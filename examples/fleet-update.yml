# Rolls an update over a fleet, a few machines at a time, and stops at the first that falls back:
#
#   ansible-playbook -i INVENTORY fleet-update.yml -e batch=5
#
# It works on any system that Gharial installed and that has Python, whether pkg or apt updates it.
- name: Update the fleet
  hosts: "{{ fleet | default('all') }}"
  become: "{{ ansible_user | default('') != 'root' }}"
  gather_facts: false
  # One machine goes first, alone.
  serial: [1, "{{ batch | default('25%') }}"]
  any_errors_fatal: true

  tasks:
    - name: Update into a new boot environment
      ansible.builtin.command: gharial update
      changed_when: false

    - name: See what boots next
      ansible.builtin.command: gharial status --json
      register: before
      changed_when: (before.stdout | from_json).next != (before.stdout | from_json).running

    - name: Try the update
      when: before is changed
      block:
        - name: Restart
          ansible.builtin.reboot:
            reboot_timeout: "{{ patience | default(1500) }}"

        # A failed trial restarts the machine, and the connection may be lost at any moment until then.
        - name: Wait for the trial to pass or fall back
          ansible.builtin.include_tasks: fleet-wait.yml
          loop: "{{ range(3) | list }}"

        - name: Stop if the machine came back to its old system
          vars:
            status: "{{ after.stdout | from_json }}"
          ansible.builtin.assert:
            that: status.default == (before.stdout | from_json).next
            fail_msg: "The update did not hold: {{ (status.trial or {}).reason | default('see gharial status') }}"
            quiet: true
