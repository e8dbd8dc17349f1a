roles:
  admin: May do anything
  job-auditor: Reads who ran what
  db-admin: Backs up and restores the database
  schedule-admin: Makes and changes schedules
  schedule-auditor: Reads schedules
  notification-admin: Chooses who is told about which commands
  notification-auditor: Reads who is told about which commands
  user-admin: Manages users and their groups
  user-auditor: Reads users and their groups
  config-admin: Changes stored configuration and state
  config-auditor: Reads stored configuration and state
  module-admin: Installs and removes modules
  module-auditor: Reads which modules are installed
  app-author: Makes apps and workflows of their own
  data-admin: Runs imports and calculations, and makes datasets
  data-auditor: Reads datasets

channels:
  administration: {admin: null}

workers:
  default: {}
