help: Imports the readings, works out each day's swing, makes a dataset, and says so

config:
  dataset: swings

run:
  import:
    _command: import
    import_names: readings
  calculate:
    _requires: import
    _command: calculate
    calculation_names: swing
    reset: true
  dataset:
    _requires: calculate
    _command: data save
    dataset_key: "@dataset"
    groups_keys: public
    dataset_fields:
      prefix_column_query: false
      "reading:fields": [station.name, date, swing]
  notify:
    _requires: dataset
    _command: send
    communication_channel: reports
    communication_message: "@dataset is ready, for &{station::name}"

destroy:
  dataset:
    _command: data remove
    dataset_key: "@dataset"
    force: true
