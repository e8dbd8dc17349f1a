variables:
  name: {help: The type's name, required: true}
  help: {help: What its rows are}
  key: {help: The text field by which people name a row, default: name}
  extend: {help: A type of which it is a kind}
  edit_roles: {help: Who may change its rows}
  view_roles: {help: Who may read them}
map:
  model.j2: "<{ spec_folder }>data/<{ name }>.yml"
