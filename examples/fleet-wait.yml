# One round of waiting for a trial boot, for fleet-update.yml. It ends early if the connection is lost.
- when: after is not defined
  block:
    - name: Connect
      ansible.builtin.wait_for_connection:
        timeout: "{{ patience | default(1500) }}"

    - name: Watch the trial
      ansible.builtin.shell: |
        while status=$(gharial status --json) && echo "$status" | grep -q '"state": "running"'; do sleep 5; done
        echo "$status"
      register: watched
      changed_when: false
      failed_when: false
      ignore_unreachable: true
      any_errors_fatal: false
      vars:
        ansible_ssh_extra_args: -o ServerAliveInterval=15

    - name: Note its end
      when: watched.rc | default(1) == 0 and watched.stdout is search('"default"')
      ansible.builtin.set_fact:
        after: "{{ watched }}"
