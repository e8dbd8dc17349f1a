variables:
  version: {help: The first version, default: 0.1.0}
  description: {help: What the module is for, default: A Gristmill module.}
map:
  manifest.j2: gristmill.yml
  roles.j2: spec/roles.yml
  readme.j2: README.md
  ignore.j2: .gitignore
directories: [data]
