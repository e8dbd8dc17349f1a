# What a module's commands can build on. An empty `groups_allowed` admits only admins.
command_base:
  platform: {mixins: platform, groups_allowed: []}
  host: {groups_allowed: []}
  user: {mixins: user, groups_allowed: user-admin}
  group: {mixins: group, groups_allowed: user-admin}
  config: {mixins: config, groups_allowed: config-admin}
  state: {mixins: config, groups_allowed: config-admin}
  module: {mixins: module, groups_allowed: module-admin}
  schedule: {mixins: schedule, groups_allowed: schedule-admin}
  notification: {mixins: notification, groups_allowed: notification-admin}
  message: {mixins: message, groups_allowed: []}
  service: {mixins: service, groups_allowed: []}
  agent: {mixins: agent, groups_allowed: []}
  db: {mixins: db, groups_allowed: db-admin}
  cache: {groups_allowed: []}
  log: {mixins: log, groups_allowed: []}
  scaling_event: {mixins: scaling_event, groups_allowed: []}
  import: {groups_allowed: data-admin}
  calculate: {groups_allowed: data-admin}
  dataset: {mixins: dataset, groups_allowed: data-admin}
  gpu: {groups_allowed: []}

command_mixins:
  platform: {}
  message: {}
  service: {}
  agent: {}
  db: {}
  user: {meta: {user: {}}}
  group: {meta: {group: {}}}
  config: {meta: {config: {}, state: {}}}
  module: {meta: {module: {}}}
  schedule: {meta: {scheduled_task: {}}}
  notification: {meta: {notification: {}}}
  log: {meta: {log: {}}}
  scaling_event: {meta: {scaling_event: {}}}
  dataset: {meta: {dataset: {}}}
