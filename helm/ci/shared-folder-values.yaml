# One pod of each role, and files on a volume that every node can mount. The tests render it.
defaults: {replicas: 1}
storage: {url: "file:///shared"}
volumes: [{name: shared, persistentVolumeClaim: {claimName: gristmill-files}}]
volumeMounts: [{name: shared, mountPath: /shared}]
database: {builtin: {size: 100Gi, storageClass: fast}}
networkPolicy: {enabled: false}
