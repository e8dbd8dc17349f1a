variables:
  name: {help: The role's name, required: true}
  help: {help: What its members may do, default: ""}
map:
  role.j2: "<{ spec_folder }>roles/<{ name }>.yml"
