variables:
  data_name: {help: The type that gets the field, required: true}
  field_name: {help: The field's name, required: true}
  help: {help: What it holds}
  nullable: {help: Whether it may be null, default: true}
  default: {help: What a new row gets}
  max_length: {help: The most characters of a string}
  choices: {help: The values that it may have}
  related_data_name: {help: The type that a relation leads to}
  reverse_related_name: {help: What that type calls the way back}
  on_delete: {help: "protect, set_null or cascade"}
  editable: {help: Whether the data API may set it}
  system: {help: Whether help leaves it out}
  primary_key: {help: Whether a URL names a row by it}
  nested: {help: "Whether its options go under `options`, as Zimagi has them", default: false}
map:
  field.j2: "<{ spec_folder }>data/<{ data_name }>/<{ field_name }>.yml"
