channels:
  reports: {weather-admin: null}
  alerts: {weather-admin: null}

schedule:
  nightly: {command: run weather nightly, when: 30 2 * * *}

trigger:
  frost:
    rows: reading
    on: created
    filters: {low.lt: 0}
    command: [send, alerts, "frost in @event[created] new readings"]

command:
  refresh:
    help: Loads the new readings, and brings all that rests on them up to date
    profile: nightly
    groups_allowed: weather-admin
    parameters:
      dataset: {help: The name of the dataset to make, default: swings}
