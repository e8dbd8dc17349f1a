-- The baseline for new rows into filled tables: stage ready-made rows, then insert those that are
-- missing, with every key in force. It parses no raw file and updates no row.

-- Keeps the staged rows in memory.
SET temp_buffers = '256MB';

BEGIN;
CREATE TEMPORARY TABLE new_station (LIKE station) ON COMMIT DROP;
CREATE TEMPORARY TABLE new_observation (
    station_id bigint, date date, temp float8, temp_attrs integer
) ON COMMIT DROP;
\copy new_station FROM station.bigint.csv CSV
\copy new_observation FROM observation.bigint.csv CSV
ANALYZE new_station (id), new_observation (station_id, date);

INSERT INTO station
SELECT * FROM new_station AS new
WHERE NOT EXISTS (SELECT FROM station WHERE id = new.id);

INSERT INTO observation (station_id, date, temp, temp_attrs)
SELECT * FROM new_observation AS new
WHERE NOT EXISTS (SELECT FROM observation WHERE station_id = new.station_id AND date = new.date);
COMMIT;
