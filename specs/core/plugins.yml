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

_web: &web
  headers: {type: dict, help: Headers to send with each request}
  auth: {type: dict, help: "How to sign in, with a secret from stored configuration"}
  retries: {type: int, default: 5, help: How often a request that fails is tried again}
  timeout: {type: int, default: 60, help: The seconds for which the server may stay silent}
  rate_limit: {type: float, help: The most requests a second}

_table: &table
  <<: *web
  format: {type: str, help: "`csv` or `json`, for text that could be either"}
  separator: {type: str, help: The character between cells}
  header: {type: int, help: How many rows stand above the header}
  footer: {type: int, help: How many rows stand below the data}
  encoding: {type: str, help: The encoding of files with no byte order mark}
  sheet: {type: list, help: Names or globs of a workbook's sheets}
  records: {type: str, help: The path to the list of records in a JSON file}
  archive_file: {type: list, help: Names or globs of a zip file's members}
  max_expansion: {type: int, help: How many times its own size a large archive may grow to}
  data_type: {type: str, help: "With `str`, Python providers get numbers as text"}

_files: &files
  option:
    <<: *table
    file: {type: list, help: "Paths, globs or URLs"}

plugin:
  source:
    providers:
      file: *files
      csv_file: *files
      csv_files:
        requirement:
          files: {type: dict, help: The path for each join column}
        option: *table
      rest_api:
        requirement:
          url: {type: str, help: The address of the first page}
        option:
          <<: *web
          params: {type: dict, help: Query parameters}
          body: {help: JSON to send with POST}
          records: {type: str, help: The path to the list of records in a reply}
          paging: {type: dict, help: How the next page is asked for}
      sql_query:
        requirement:
          connection: {type: str, help: The stored configuration that holds the database's URL}
          query: {type: str, help: One SELECT statement}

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
  function: {}
  data_processor:
    providers: {drop_duplicates: null, drop_na: null, shuffle: null, sort: null}
  field_processor:
    providers:
      bool_to_number:
      combined_text:
        option:
          append: {type: str, help: "More columns, parted by commas"}
          separator: {type: str, default: ",", help: What goes between the values}
  module:
    providers: {core: null, git: null, local: null, github: null}
  worker:
    providers: {docker: null, kubernetes: null}
  group:
    providers: {role: null, classification: null}
  task:
    providers: {command: null, script: null, remote_command: null, remote_script: null, upload: null}
