# An example of automation. Its data is synthetic: no such stations exist.
roles:
  weather-admin: Loads and edits weather data

data:
  station:
    roles: {edit: weather-admin, view: public}
    fields:
      name: string
  reading:
    id_fields: [station, date]
    key: date
    roles: {edit: weather-admin, view: public}
    fields:
      station: relation
      date: date
      low: float
      high: float
      swing: {type: float?, help: The day's high less its low}
    meta: {scope: station, ordering: [date, station]}

import:
  readings:
    source: file
    file: data/*.csv
    data:
      station: {map: {name: Station}}
      reading:
        relations: {station: {column: Station}}
        map: {date: Date, low: Low, high: High}

calculation:
  swing: {calculation: subtraction, data: reading, field: swing, params: {a: low, b: high}}
