variables:
  name: {help: The type's name, required: true}
  help: {help: What its rows are}
  plural: {help: The name of a relation to several of its rows}
  plural_suffix: {help: What makes that of its name, default: s}
  base: {help: A base; that of another type makes it a child of that type, default: id_resource}
  extend: {help: "A type of which it is a kind, or true for its base"}
  mixins: {help: "Mixins, such as TYPE, TYPE_optional or a type's plural"}
  data_mixins: {help: More for the type alone}
  command_mixins: {help: More for its commands alone}
  plugin: {help: A type of plugin to declare for its rows}
  default_provider: {help: A provider of that type}
  id: {help: The field by which a URL names a row}
  id_fields: {help: The fields that make two rows the same row}
  key: {help: The field by which people name a row}
  fields: {help: The fields that are written apart from it}
  name_field: {help: Whether it has the field `name`, default: true}
  unique_fields: {help: Fields that no two rows share}
  default_ordering: {help: The order of its rows}
  display: {help: "A row's label, with each field in angle brackets"}
  auto_create: {help: Whether naming a missing row creates it, default: false}
  edit_roles: {help: Who may change its rows}
  admin_roles: {help: The same}
  view_roles: {help: Who may read them}
  command_base: {help: The words of its commands}
  priority: {help: Their place in help, default: 100}
  data_api: {help: Whether the data API serves it, default: true}
  disable_ops: {help: What cannot be done to its rows}
map:
  model.j2: "<{ spec_folder }>data/<{ name }>.yml"
