# yaml-language-server: $schema=../schema/manifest.schema.json
name: web
target:
  bootPoolSize: 1G
  pools:
    - name: rpool
      datasets:
        - { mountpoint: /var/www } # survives a rollback
        - { mountpoint: /opt, shared: false } # rolls back with the system
software:
  - type: deb
    suite: trixie
    install: [openssh-server, nginx-light]
system:
  hostname: web.example.org
  timezone: Europe/Zurich
  locale: de_CH.UTF-8
  keymap: ch(de_nodeadkeys)
  users:
    - name: admin
      uid: 1500
      groups: [adm]
      sudo: nopasswd
      sshKeys: [] # add your public key: without one, nobody can log in
  network:
    interfaces:
      - name: en*
        addresses: [192.0.2.10/24, "2001:db8::10/64"]
        routes:
          - { to: default, via: 192.0.2.1 }
          - { to: default, via: "2001:db8::1" }
    dns: [192.0.2.53]
    search: [example.org]
  services:
    mask: [apt-daily.timer]
  kernelArguments: [quiet]
  files:
    - path: /etc/motd
      content: |
        Update this machine with `gharial update`.
