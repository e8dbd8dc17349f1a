data_base:
  id_resource:
    id_fields: [name]
    key: name
    fields: {name: string}
    meta: {ordering: [name]}
  name_resource:
    id: name
    key: name
    fields: {name: string}
    meta: {ordering: [name]}
  # Older names for id_resource.
  resource: {base: id_resource}
  environment: {base: id_resource}

data_mixins:
  resource: {}
  config:
    fields:
      config: "@zimagi.DictionaryField"
  provider:
    mixins: [config]
    fields:
      provider_type: {type: string, max_length: 128, default: base}
      variables: {type: "@zimagi.DictionaryField", editable: false}
  group:
    fields:
      groups: {type: relations, relation: group}

# These get tables only when a module's type relates to them or extends them.
data:
  group:
    base: name_resource
    mixins: [provider]
    auto_create: true
    roles: {edit: user-admin, view: user-auditor}
    fields:
      parent: {type: "relation?", relation: group, on_delete: set_null, related_name: children}
  user:
    base: name_resource
    mixins: [provider, group]
    roles: {edit: user-admin, view: user-auditor}
    fields:
      email: email?
      first_name: string?
      last_name: string?
      is_active: {type: boolean, default: true}
      last_login: {type: "datetime?", editable: false}
