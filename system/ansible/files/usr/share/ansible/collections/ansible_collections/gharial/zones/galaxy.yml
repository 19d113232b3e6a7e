namespace: gharial
name: zones
version: 1.0.0
description: Manages Gharial's zones, and runs tasks in them
authors: [The Gharial contributors]
license: [MIT]
readme: README.md
