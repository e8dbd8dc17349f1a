apiVersion: v2
name: gristmill
description: Data described in YAML, as SQL tables, imports, APIs, schedules and workers
type: application
version: 0.1.0
appVersion: 0.1.0
# For the `sleep` action before a gateway stops.
kubeVersion: ">=1.30.0-0"
