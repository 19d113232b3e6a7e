# yaml-language-server: $schema=../schema/manifest.schema.json
name: demo
software:
  - type: deb
    suite: trixie
    install: [linux-image-cloud-amd64, openssh-server]
system:
  hostname: demo
  timezone: Europe/Berlin
  locale: en_US.UTF-8
  keymap: us
  autologin: root # on the consoles only; leave it out on a real machine
  users:
    - name: admin
      sudo: nopasswd
      sshKeys: [] # add your public key to log in over SSH
