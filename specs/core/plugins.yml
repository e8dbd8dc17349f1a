_lookup: &lookup
  requirement:
    data: {type: str, help: The type to search}
  option:
    field: {type: str, help: The field compared with the value; the type's key by default}
    scope: {type: dict, help: Further fields that must match}

_pair: &pair
  params: [a, b]

_series: &series
  params: [a]
  option:
    min_values: {type: int, default: 1, help: Fewer values than this give null}
    reverse: {type: bool, default: false, help: Reads the list from its end}

plugin:
  source:
    providers:
      csv_file:
        option:
          file: {type: list, help: Paths or globs}
          separator: {type: str, default: ",", help: The character between cells}
          header: {type: int, default: 0, help: How many rows stand above the header}
          encoding: {type: str, help: The encoding of files with no byte order mark}
          archive_file: {type: str, help: The member to read from a zip file}
          data_type: {type: str, help: Has no effect; each field's type decides how a cell is read}
      csv_files:
        requirement:
          files: {type: dict, help: The path for each join column}

  validator:
    providers:
      string:
        option:
          empty: {type: bool, default: false, help: Accepts empty text}
          pattern: {type: str, help: A regular expression that must match at the start}
      number:
        option:
          min: {type: float, help: The least value accepted}
          max: {type: float, help: The greatest value accepted}
          nan: {type: bool, default: false, help: Accepts NaN}
      date_time:
        option:
          format: {type: list, default: "%Y-%m-%d", help: The formats accepted}
          empty: {type: bool, default: false, help: Accepts an empty value}
      exists: *lookup
      unique: *lookup

  formatter:
    providers:
      string:
      upper:
      lower:
      title:
      capitalize:
        option:
          words: {type: bool, default: false, help: Capitalises every word}
      remove_suffix:
        requirement:
          suffix: {type: str, help: The ending to remove}
      number:
      integer:
      date:
        option:
          format: {type: str, default: "%Y-%m-%d", help: How dates are written}
      date_time:
        option:
          format: {type: str, default: "%Y-%m-%dT%H:%M:%S", help: How times are written}
      joiner:
        option:
          join: {type: str, default: "-", help: What goes between the values}

  calculation:
    providers:
      addition: *pair
      subtraction: *pair
      multiplication: *pair
      division: *pair
      pchange: *pair
      stdev: *series
      cov: *series
      zscore: *series
      min_max_scale: *series

  encryption:
    option:
      key: {type: str, help: The secret from which the cipher's key is made}
    providers:
      aes256:
      aes256_user:

  dataset:
    providers: {collection: null, period: null}
  data_processor:
    providers: {drop_duplicates: null, drop_na: null, shuffle: null, sort: null}
  field_processor:
    providers: {bool_to_number: null, combined_text: null}
  module:
    providers: {core: null, git: null, local: null, github: null}
  worker:
    providers: {docker: null, kubernetes: null}
  group:
    providers: {role: null, classification: null}
  task:
    providers: {command: null, script: null, remote_command: null, remote_script: null, upload: null}
