# An example module. Its data is synthetic: no such orchards, trees or harvests exist.
data:
  orchard:
    key: name
    roles: {view: public}
    fields:
      name: string
      altitude: {type: integer?, help: Metres above the sea}
  tree:
    key: tag
    roles: {view: public}
    fields:
      orchard: {type: relation, relation: orchard}
      tag: {type: string, max_length: 8, help: Unique within its orchard}
      variety: string
    meta: {scope: orchard}
  harvest:
    id_fields: [tree, date]
    key: date
    roles: {view: public}
    fields:
      tree: {type: relation, relation: tree}
      date: date
      kilograms: float?
    meta: {scope: tree, ordering: [-date]}

import:
  harvests:
    source: csv_file
    file: data/*.csv
    null_values: [not weighed]
    data:
      orchard:
        map: {name: Orchard, altitude: Altitude}
      tree:
        relations: {orchard: {column: Orchard}}
        map: {tag: Tree, variety: Variety}
      harvest:
        relations: {tree: {column: Tree, scope: {orchard: Orchard}}}
        map: {date: Picked, kilograms: Kilograms}
