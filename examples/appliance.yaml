# yaml-language-server: $schema=../schema/manifest.schema.json
# sudo gharial build examples/appliance.yaml --out out/appliance
name: appliance
software:
  - type: deb
    suite: trixie
    install: [openssh-server, python3]
system:
  users:
    - name: admin
      sudo: nopasswd
      sshKeys: [] # add your public key to log in over SSH
outputs: [raw, qcow2, iso, repository]
