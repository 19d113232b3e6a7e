# yaml-language-server: $schema=../schema/manifest.schema.json
# An ISO for the installers: gharial build installer.yaml --out out
name: installer
software:
  - type: deb
    components: [main, non-free-firmware]
    # Without the first four, the medium's own system has a US keyboard, the C locale and no sudo.
    # Without the fifth, it is the only system on offer.
    install: [console-setup, kbd, locales, sudo, mmdebstrap, ca-certificates, less, nano, firmware-realtek]
outputs: [iso, netboot]
